"""What a page or a printed report says."""

import html
import os
import re
import shutil
import subprocess

import pytest

from mmtlab.reporting.history import Dossier, History


def history_of(archive):
    """That of its first patient."""
    return History(Dossier.of(archive, next(iter(archive.record.patients.values()))))


def printed(page, paper="A4"):
    """The text of each sheet, as Chromium prints it."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not (browser and shutil.which("pdftotext")):
        pytest.skip("Chromium and pdftotext are not installed")
    sized, pdf = page.with_suffix(f".{paper}.html"), page.with_suffix(f".{paper}.pdf")
    sized.write_text(page.read_text().replace("</style>", f"@page {{ size: {paper}; }}</style>"))
    quiet = ("quic", "background-networking", "component-update", "sync", "gpu")
    options = ["--headless", "--no-first-run", "--no-pdf-header-footer", *(f"--disable-{n}" for n in quiet)]
    options += ["--no-sandbox"] * (os.geteuid() == 0) + [f"--user-data-dir={page.parent / 'profile'}"]
    subprocess.run(
        [browser, *options, f"--print-to-pdf={pdf}", sized.as_uri()], check=True, capture_output=True
    )
    text = subprocess.run(["pdftotext", "-raw", pdf, "-"], capture_output=True, text=True).stdout
    return [" ".join(sheet.split()) for sheet in text.split("\f")[:-1]]


def smallest_type_pt(pdf):
    xml = subprocess.check_output(["pdftohtml", "-xml", "-stdout", "-i", "-zoom", "3", pdf], text=True)
    return min(map(int, re.findall(r'<fontspec [^>]*size="(\d+)"', xml))) / 3


def words_of(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())
