"""Compute the verdict of a certificate file again, with no solver."""

from argparse import ArgumentParser, Namespace

from .._problem import checks
from .._verification import verifyCertificate
from .output import NOT_CERTIFIED, SUCCESS, chatter_aside, check_destinations, publish
from .study import load_study

EPILOG = "Exit codes: 0 every check holds, whatever the verdict; 1 a check fails; 2 error, or a damaged file."


def declare(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("certificate", metavar="FILE", help="as written by `otrare run --certificate`")
    add("--study", metavar="STUDY.py", help="the script that defines `event`, to check that the file is of it")
    add("--rerun", type=int, default=0, metavar="N", help="how many stored runs to make again on its solver")


def execute(options: Namespace) -> int:
    if checks.count("--rerun", options.rerun, 0) and not options.study:
        raise ValueError(f"--rerun is {options.rerun}, but there is no --study whose solver could make the runs")
    check_destinations(options, options.certificate, options.study)
    with chatter_aside(options):
        event = load_study(options.study).event if options.study else None
        verification = verifyCertificate(options.certificate, event, options.rerun)
    publish(options, str(verification), verification.asDict())
    return SUCCESS if verification else NOT_CERTIFIED
