"""Show what the running service is doing."""

import argparse
import json

from mmtbox.app.service import read_status
from mmtbox.core.command import require_linux
from mmtbox.core.dates import BY_HAND, HARDWARE_CLOCK, NETWORK
from mmtbox.core.errors import JOIN_THE_GROUP, MmtError, append_if
from mmtbox.core.model import Role
from mmtbox.core.streams import TITLE_OF_SENSOR

_DATE_SOURCES = {
    NETWORK: "from the network",
    HARDWARE_CLOCK: "from the hardware clock",
    BY_HAND: "entered by hand",
    None: "not yet confirmed",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print it as JSON")


def execute(arguments: argparse.Namespace) -> int:
    require_linux()
    try:
        status = read_status()
    except PermissionError as error:
        raise MmtError(f"{error.filename}: permission denied; {JOIN_THE_GROUP}") from None
    if arguments.json:
        print(json.dumps(status or {"state": "not running"}))
    elif status is None:
        print("not running; see `systemctl status mmtbox` and `journalctl -u mmtbox`")
    else:
        card = status["card"]
        state = f"{status['state']}, up {status['uptime_s'] / 60:.0f} min"
        rows = {"state": append_if(state, ", SIMULATED", status["simulated"])}
        for name, sensor in status["sensors"].items():
            counts = f"{sensor['delivered']} samples, {sensor['lost']} lost"
            counts = append_if(counts, f", {sensor['retries']} transfers tried again", sensor["retries"])
            overruns = f", {sensor['overruns']} by overrun on the board" if sensor["overruns"] else ""
            rows[TITLE_OF_SENSOR.get(name, name)] = f"{sensor['problem'] or 'ok'} ({counts}{overruns})"
        rows["screen"] = status["screen"]["problem"] or "ok"
        rows["buttons"] = status["buttons"]["problem"] or "ok"
        for slot, model in status["models"].items():
            identity = append_if(f"{model['name']} {model['sha256'][:12]}", " DEMO", model["demo"])
            role = f"; {Role(model['decides'], model['why'])}" if "decides" in model else ""
            rows[f"{slot} model"] = identity + role
        if status["model_problems"]:
            rows["fell back"] = " | ".join(status["model_problems"])
        rows["card"] = f"{card['free_mb']} MB free, {card['exams']} exams, {card['damaged']} set aside"
        rows["power"] = "LOW VOLTAGE; charge or change the battery" if status["low_voltage"] else "ok"
        rows["date"] = f"{status['date']['today']}, {_DATE_SOURCES[status['date']['source']]}"
        for name, text in rows.items():
            print(f"{name:<14} {text}")
    return 0 if status else 1
