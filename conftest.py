"""The names that docstring examples may use without defining them."""

import warnings

import numpy as np
import pytest

import spreg_peer


@pytest.fixture(scope="session", autouse=True)
def _example_names(doctest_namespace):
    star = spreg_peer.datasets.load_star()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", spreg_peer.PeerWarning)
        model = spreg_peer.GM_Peer.from_formula(
            "math ~ girl + small + peer(girl)", star, group="classroom", urn="school"
        )
    doctest_namespace.update(np=np, GM_Peer=spreg_peer.GM_Peer, star=star, model=model)
