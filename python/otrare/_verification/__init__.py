"""The certificate file, and its verifier. Nothing here steers, or imports what does."""

from .dossier import Dossier, claim_of, describe_subject
from .verifier import CertificateVerification, verifyCertificate
from .writer import certificate_hash, writeCertificate
