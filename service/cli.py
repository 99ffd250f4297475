"""The `hhw` command. Results go to standard output; progress, notices and errors go to standard error."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version


def main(arguments: Sequence[str] | None = None) -> int:
    """Exits with 0, with 1 if some of the work failed, or with 2 on bad input."""
    options = _parser().parse_args(arguments)
    for name in (
        "OPENBLAS_NUM_THREADS",
        "OMP_NUM_THREADS",
        "MKL_NUM_THREADS",
    ):  # before NumPy loads: the cores are ours
        os.environ.setdefault(name, "1")
    from pydantic import ValidationError

    from hhw.errors import HHWError
    from service import problems
    from service.settings import Settings

    try:
        settings = Settings(
            **{name: value for name in ("host", "port") if (value := getattr(options, name, None)) is not None}
        )
        return int(import_module(f"service.commands.{options.command}").run(options, settings))
    except ValidationError as error:
        messages, status = [f"HHW_{str(one['loc'][0]).upper()}: {one['msg']}" for one in error.errors()], 2
    except HHWError as error:
        problem = problems.document(error)
        messages = [f"{one['field']}: {one['message']}" for one in problem.get("errors", ())] or [problem["detail"]]
        status = 2 if problem["status"] < 500 else 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again as it exits
        return 1
    except OSError as error:
        messages, status = [f"{error.filename}: {error.strerror}" if error.filename else str(error)], 2
    except KeyboardInterrupt:
        return 130
    for message in messages:
        print(f"hhw: {message}", file=sys.stderr)
    return status


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="hhw", description="Equity options under the Heston-Hull-White model.")
    parser.add_argument("--version", action="version", version=version("hhw"))
    commands = parser.add_subparsers(dest="command", required=True)

    serve = commands.add_parser("serve", help="run the HTTP service")
    serve.add_argument("--host", help="default: HHW_HOST, or 127.0.0.1")
    serve.add_argument("--port", type=int, help="default: HHW_PORT, or 8000")

    price = commands.add_parser("price", help="price one request")
    price.add_argument("file", help="JSON as for POST /v1/price, or - for standard input")

    batch = commands.add_parser("batch", help="price a book of trades from a CSV file")
    batch.add_argument("trades", help="the CSV file, or - for standard input")
    batch.add_argument("--request", required=True, metavar="BASE.json", help="market, model and any numerics")
    batch.add_argument("--url", help="price on this server, with the key in HHW_API_KEY if it needs one")
    batch.add_argument("--format", choices=("csv", "json"), help="default: by the output's name, or csv")
    batch.add_argument("--output", "-o", metavar="FILE", help="default: standard output")

    calibrate = commands.add_parser("calibrate", help="fit the model to quotes from a CSV file")
    calibrate.add_argument("quotes", help="columns strike, maturity, and implied_volatility or price and type")
    calibrate.add_argument("--spot", type=float, required=True)
    rates = calibrate.add_mutually_exclusive_group()
    rates.add_argument("--curve", metavar="CURVE.csv", help="columns time, and zero_rate or discount_factor")
    rates.add_argument("--rate", type=float, help="a flat zero rate")
    calibrate.add_argument("--dividend-yield", type=float, default=0.0)
    calibrate.add_argument("--model", metavar="MODEL.json", help="the start, and what stays fixed")
    calibrate.add_argument("--free", nargs="+", metavar="PATH", help="default: Heston's five parameters")
    calibrate.add_argument("--deadline", type=float, metavar="SECONDS")

    for reader in (batch, calibrate):
        reader.add_argument("--valuation-date", metavar="YYYY-MM-DD", help="needed if a file holds dates")
        reader.add_argument(
            "--extra", nargs="+", default=[], metavar="COLUMN", help="columns that play no part in pricing"
        )
        reader.add_argument("--encoding", help="of a file that isn't Unicode; default: cp1252")
        reader.add_argument("--decimal", choices=(".", ","), metavar=".|,", help="where 1,234 or 1.234 is ambiguous")
        reader.add_argument("--date-order", choices=("dmy", "mdy"), help="where 01/02/2027 is ambiguous")

    study = commands.add_parser("study", help="reproduce the experiments of Haentjens and in 't Hout")
    study.add_argument("--experiments", nargs="+", choices=("spatial", "temporal", "barrier"), help="default: all")
    study.add_argument("--cases", nargs="+", choices=tuple("ABCDEF"), type=str.upper, help="default: all")
    study.add_argument("--quick", action="store_true", help="small grids: a tenth of the time or less")
    study.add_argument("--output", "-o", default="study", metavar="FOLDER", help="for tables and plots; default: study")
    return parser
