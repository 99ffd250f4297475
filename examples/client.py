"""A short client: one price, then a book streamed as it finishes. Usage: python client.py [URL]"""

import json
import os
import sys
import time
from pathlib import Path
from typing import Any

import httpx


def post(client: httpx.Client, route: str, body: dict[str, Any], accept: str = "application/json") -> httpx.Response:
    """Wait and try again while the server is busy; stop with its message on any other error."""
    for _ in range(10):
        response = client.send(client.build_request("POST", route, json=body, headers={"Accept": accept}), stream=True)
        if response.is_success:
            return response
        problem = json.loads(response.read())
        if problem["code"] != "queue_full":
            break
        time.sleep(float(response.headers["Retry-After"]))
    raise SystemExit(f"{problem['code']}: {problem['detail']}")


def main(url: str = "http://127.0.0.1:8000") -> None:
    base = json.loads(Path(__file__).with_name("base.json").read_text())
    key = os.environ.get("HHW_API_KEY")
    with httpx.Client(base_url=url, timeout=120, headers={"Authorization": f"Bearer {key}"} if key else {}) as client:
        call = {"type": "call", "strike": 100, "maturity": "2026-12-18"}
        answer = json.loads(post(client, "/v1/price", base | {"option": call}).read())
        print(f"call {answer['price']:.4f} ± {answer['error_estimate']:.1e}, converged: {answer['converged']}")

        trades = [
            {"id": f"K{strike}", "quantity": 10, "option": call | {"strike": strike}} for strike in (90, 100, 110)
        ]
        for line in map(
            json.loads, post(client, "/v1/batch", base | {"trades": trades}, "application/x-ndjson").iter_lines()
        ):
            if "totals" in line:
                print(f"total {line['totals']['price']:.2f}, leaving out {line['totals']['left_out']}")
            else:
                print(line["id"], line["error"]["detail"] if "error" in line else f"{line['price']:.4f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
