"""Models of the published data that ship with pya4a, with the settings of their sources."""

import functools

import numpy as np

import pya4a
from pya4a import Fleet, IntegratedModel, Prior

AS_IN_ISCAM = {"log_mean_f": Prior.normal(np.log(0.2), 5), "average_years": 1}


@functools.cache
def pacific_hake_a4a():
    return pya4a.sca(
        *pya4a.datasets.pacific_hake(),
        fmodel="~s(pmin(age, 12), k=4) + s(year, k=12)",
        qmodel="~s(pmin(age, 10), k=3)",
    )


def namibian_hake_production(**settings):
    data = pya4a.datasets.table("namibian_hake", "catch_cpue").set_index("year")
    return pya4a.production(data.catch_kt, data.cpue, **settings)


@functools.cache
def namibian_hake_iscam():
    """The first example of Martell's iSCAM user's guide."""
    data = pya4a.datasets.table("namibian_hake", "catch_cpue").set_index("year")
    trawl = Fleet(
        "trawl",
        catch=data.catch_kt,
        catch_sd=0.025,
        index=data.cpue,
        selectivity="~logistic(3.5, 1, fixed=TRUE)",
    )
    return IntegratedModel(
        [trawl],
        ages=(1, 25),
        growth={"linf": 111, "k": 0.23, "t0": 0, "a": 3.65e-6, "b": 3},
        mat={"a50": 4, "sd": 0.2},
        log_m=np.log(0.345),
        log_r0=Prior.uniform(-5, 15, start=7.1),
        steepness=Prior.beta(1.01, 1.01, start=0.95),
        log_mean_recruitment=Prior.uniform(-5, 15, start=7.1),
        rho=0.5,
        precision=Prior.gamma(1.01, 1.01, start=5),
        **AS_IN_ISCAM,
    ).fit()


def pacific_hake_iscam():
    """The guide's second example, with age compositions and a selectivity that changes."""
    catch = pya4a.datasets.table("pacific_hake", "catch").set_index("year")
    survey = pya4a.datasets.table("pacific_hake", "acoustic_survey").set_index("year")
    ages = pya4a.datasets.table("pacific_hake", "age_proportions").set_index(["fleet", "year"])
    sampling = {"composition_weight": 2, "minimum_proportion": 0.01}
    fishery = Fleet(
        "fishery",
        catch=catch.catch_tonnes / 1e6,
        catch_sd=0.025,
        ages=ages.loc["fishery"],
        selectivity="~te(age, year, k=c(5, 17))",
        curvature=12.5,
        dome=3.125,
        **sampling,
    )
    acoustic = Fleet(
        "acoustic",
        index=survey.biomass_tonnes / 1e6,
        index_weight=survey.weight,
        ages=ages.loc["acoustic"],
        selectivity="~logistic(4, 0.5)",
        **sampling,
    )
    return IntegratedModel(
        [fishery, acoustic],
        ages=(1, 15),
        growth={"linf": 52, "k": 0.32, "t0": 0, "a": 5e-6, "b": 3},
        mat={"a50": 3.45, "sd": 0.35},
        first_year="free",
        log_r0=Prior.normal(0.9, 0.5, start=1.6),
        steepness=Prior.beta(3, 2, start=0.65),
        log_m=Prior.normal(-1.469, 0.05),
        log_mean_recruitment=Prior.uniform(-5, 15, start=1.6),
        rho=Prior.beta(3.75, 12, lower=0.001, upper=0.999, start=0.2),
        precision=Prior.gamma(1.01, 1.01, start=1.25),
        **AS_IN_ISCAM,
    ).fit()


def bluefin_pulse():
    """Butterworth and Rademeyer's catches, CPUE and biology, with a made-up selectivity."""
    catch = pya4a.datasets.table("east_atlantic_bluefin", "catch_tonnes").set_index("year")
    cpue = pya4a.datasets.table("east_atlantic_bluefin", "cpue").set_index("year")
    cpue["se"] = cpue.se_as_printed.where(cpue.se_as_printed <= 1, cpue.se_as_printed / 100)
    a50 = {"baitboat": 2, "longline": 7, "purse_seine": 2, "traps": 8, "other": 3}
    fleets = [
        Fleet(name, catch=tonnes[tonnes > 0], selectivity=f"~logistic({a50[name]}, 1, fixed=TRUE)")
        for name, tonnes in catch.items()
    ]
    sampled_by = {"SpBB": "baitboat", "SpBB_hist": "baitboat", "Mor&Sp_Trap": "traps"}
    for name, rows in cpue.groupby("index"):
        series = {"index": rows.value, "index_se": rows.se, "index_kind": rows.kind.iloc[0]}
        selectivity = sampled_by.get(name, "longline")
        fleets.append(Fleet(name, **series, additional_sd=0.3, selectivity=selectivity))
    return IntegratedModel(
        fleets,
        ages=(1, 25),
        growth={"linf": 319, "k": 0.093, "t0": -0.97, "a": 2.95e-5, "b": 2.899},
        mat=np.interp(np.arange(1, 26), [3, 5], [0, 1]),
        m=np.array([0.49, 0.24, 0.24, 0.24, 0.24, 0.20, 0.18, 0.15, 0.13] + [0.10] * 16),
        m_rise_ages=(15, 20),
        m_rise=0.15,
        m_spwn=0.5,
        harvest_spwn=0,
        steepness=0.98,
        recruitment_sd=0.4,
        catch_equation="pulse",
    ).fit()


def bluefin_production():
    """A Fox model of the total catch and the two CPUE series of the longest fisheries."""
    catch = pya4a.datasets.table("east_atlantic_bluefin", "catch_tonnes").set_index("year")
    cpue = pya4a.datasets.table("east_atlantic_bluefin", "cpue")
    indices = cpue.pivot(index="year", columns="index", values="value")
    return pya4a.production(
        catch.sum(axis=1),
        indices[["JPLL_EastMed", "Mor&Sp_Trap"]],
        process_error=0.1,
        priors={
            "r": pya4a.Prior.lognormal(np.log(0.15), 0.3),
            "K": pya4a.Prior.lognormal(np.log(6e5), 0.5),
        },
    )
