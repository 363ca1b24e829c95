"""Laws in doubt: what is known of an input, the worst law that fits it, and the study of them all."""
