"""A short run of the fuzzer. `benchmarks/fuzz_files.py` gives each parser 100,000 inputs."""

import pytest

from tests.io.fuzzing import PARSERS, fuzz, read_files


@pytest.mark.parametrize("name", PARSERS)
def test_the_samples_are_read_before_they_are_changed(tmp_path, name):
    for files in PARSERS[name].samples():
        assert read_files(PARSERS[name], files, tmp_path) is not None


@pytest.mark.parametrize("count", [60, pytest.param(2000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", PARSERS)
def test_a_changed_file_raises_only_our_errors(tmp_path, name, count):
    outcome = fuzz(name, count, tmp_path)
    assert outcome.faults == {}
    assert outcome.refused
