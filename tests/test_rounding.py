import pytest

import pya4a


@pytest.mark.parametrize(
    ("value", "text"),
    [
        # The first of these are the examples in ICES's technical guidelines.
        *zip(
            [
                0.35776,
                0.34665,
                0.202,
                0.12665,
                0.001567,
                0.002567,
                0.013415,
                0.02315,
                1.168,
                2.15678,
            ],
            [
                "0.36",
                "0.35",
                "0.20",
                "0.127",
                "0.00157",
                "0.0026",
                "0.0134",
                "0.023",
                "1.17",
                "2.2",
            ],
            strict=True,
        ),
        *[(0.0, "0.00"), (0.2, "0.20"), (0.1996, "0.200"), (0.996, "1.00"), (float("nan"), "")],
    ],
)
def test_an_f_is_rounded_as_ices_does(value, text):
    assert pya4a.ices_round(value) == text


def test_a_percentage_has_its_sign():
    values = [9.546, 10.546, 23.445, -1.482, -9.09, 0.51, 130.11, 584]
    texts = ["+9.5%", "+10.5%", "+23%", "-1.48%", "-9.1%", "+0.51%", "+130%", "+580%"]
    assert [pya4a.ices_round(value, percent=True) for value in values] == texts
