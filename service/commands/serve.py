"""hhw serve"""

from argparse import Namespace

from service.http.serve import serve
from service.settings import Settings


def run(options: Namespace, settings: Settings) -> int:
    serve(settings)
    return 0
