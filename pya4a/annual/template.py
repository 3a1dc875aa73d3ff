"""The comments and the examples in the file that `init` writes."""

HEADINGS = {
    "stock": "The data",
    "model": "The model. Any setting of sca may be given here",
    "checks": "The checks of the fit",
    "reference_points": "Agreed values. With blim and no fmsy, the other points are simulated",
    "forecast": "The forecast. Any argument of catch_options may be given here",
    "previous": "Last year, to explain why the advice changed",
    "sag": "Facts for sag.xml, by their names in ICES's Standard Graphs",
}
COMMENTS = {
    "stock.code": "The stock's code, for the report and sag.xml",
    "stock.data": "To add a year, make this a list, with the new file last",
    "stock.indices": "The indices, which may be a list too",
    "stock.plus_group": "Older ages are pooled into this one",
    "stock.fbar": "The ages that Fbar averages",
    "model.family": "a4a, integrated or production",
    "model.sam": "SAM's configuration, from a fit that it saved or from model.cfg",
    "model.saved": "A saved fit, which gives every setting that is not given here",
    "model.fmodel": "Log F",
    "model.qmodel": "Log catchability, by index",
    "model.srmodel": "Log recruitment, or a stock-recruit curve",
    "model.n1model": "Log numbers at age in the first year",
    "model.vmodel": "Log sd of the observations, by fleet",
    "checks.peels": "How many years the retrospective and the hindcast remove",
}
# Each key that may be left out, with an example of its value and a comment.
EXAMPLES = {
    "stock": {
        "name": ('"Hake in the north"', "The title of the report"),
        "fbar": ('"2-5"', COMMENTS["stock.fbar"]),
        "plus_group": ("7", COMMENTS["stock.plus_group"]),
        "units": ('{ numbers = "thousands", weight = "kg" }', "If the files state none"),
        "last_year": ("2023", "Stop the catch in this year. There is first_year too"),
        "leave_out": (
            '[{ source = "Spring", ages = "1-3", years = "2015-2021" }]',
            'Or source = "catch"',
        ),
    },
    "model": {"fmodel": ('"~s(age, k=4) + s(year, k=12)"', COMMENTS["model.fmodel"])},
    "checks": {"leave_one_out": ("false", "Skip the refits without each index")},
    "reference_points": {
        "blim": ("36000", "The limit SSB. There is no advice without this or fmsy"),
        "btrigger": ("50000", "MSY Btrigger. By default it is bpa"),
        "fmsy": ("0.25", "There are also fmsy_lower, fmsy_upper, fpa, flim and bpa"),
    },
    "forecast": {
        "years": (
            "{ biology = 5, selectivity = 5, discards = 3 }",
            "Last years to average. The default is 3",
        ),
        "recruitment": ('"geomean"', "Or resample, bevholt, ricker, hockey or a number"),
        "recruitment_years": ('"2011-2024"', "Or a count of last years. By default, all"),
        "replace_recruits": ("1", "Use that recruitment for the last estimated year too"),
        "intermediate": ("{ f_years = 3, max_catch = 14869 }", "By default, the last year's F"),
        "previous_tac": ("14869", "Adds that scenario, and the change in TAC"),
        "scenarios": ('{ "Plan" = { f = 0.18 } }', "Rows of your own"),
        "advice": ('"Plan"', "The row that is advised. By default, the MSY approach"),
        "draws": ("1000", "For intervals, and the risk of falling below Blim"),
        "method": ('"sam"', "SAM's stochastic forecast, for a state-space fit"),
    },
    "previous": {
        "fit": ('"../2025/model/fit.nc"', "Last year's run, or a fit that SAM or FLa4a saved"),
        "advice": ("15303", "The catch that was advised, if it was not computed by a run"),
    },
    "sag": {"ContactPerson": ('"assessor@example.org"', "Who uploads the file")},
}
