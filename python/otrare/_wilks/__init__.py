"""Distribution-free bounds on quantiles, from order statistics."""
