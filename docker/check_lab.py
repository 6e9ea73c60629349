"""Start JupyterLab as the image does, and check that it lets in only who has its token."""

import os
import re
import subprocess
import urllib.error
import urllib.request
from pathlib import Path

ENTRY = Path(__file__).with_name("entrypoint.sh")


def status(address: str) -> int:
    try:
        return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address).status
    except urllib.error.HTTPError as error:
        return error.code


local = os.environ | {"LAB_ADDRESS": "127.0.0.1"}
with subprocess.Popen(["sh", ENTRY, "lab"], env=local, stderr=subprocess.PIPE, text=True) as server:
    try:
        links = (re.search(r"(http://127\S+)/lab\?(token=\w+)", line) for line in server.stderr)
        home, token = next(filter(None, links)).groups()
        assert status(f"{home}/api/contents/notebooks") == 403
        assert status(f"{home}/api/contents/notebooks?{token}") == 200
    finally:
        server.terminate()
