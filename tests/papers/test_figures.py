"""The published bits per pixel. benchmarks/papers.py holds the figures."""

from statistics import fmean

import pytest

DEFAULTS = ["gct-i", "gct-g", "gct-w", "alca", "mint-uca", "mct", "nct"]
VARIANTS = {
    "gct-w:levels=5,contexts=5,parent=true": "cameraman",
    "mct:separation=bps": "crowd",
    "mct:separation=gcs": "crowd",
    "mct:separation=pes": "bridge",
    "nct:separation=gcs": "crowd",
    "nct:separation=gcpes": "goldhill",
}


@pytest.fixture(scope="module")
def papers(script):
    return script("benchmarks/papers.py")


@pytest.mark.parametrize("method", [*DEFAULTS, *VARIANTS])
def test_within_three_percent_of_the_paper(papers, corpus, method):
    for name in [VARIANTS[method]] if method in VARIANTS else papers.PUBLISHED[method]:
        result = papers.measure(papers.load(corpus / "classic", name), method)
        assert result.bits <= 1.03 * papers.PUBLISHED[method][name], name


@pytest.mark.parametrize("method", ["xor-lzw", "ctw", "ppa"])
def test_close_to_jpeg_ls(papers, corpus, method):
    pictures = [papers.load(corpus / "classic", name) for name in papers.IMAGES]
    ratios = [papers.measure(picture, method).bits / papers.jpeg_ls_bits(picture) for picture in pictures]
    assert fmean(ratios) <= papers.OVER_JPEG_LS[method]
