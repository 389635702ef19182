"""The diabetes analysis of the simLexis vignette, for DMlate or for a synthetic register."""

import warnings

import numpy as np

import lexis as lx

QUARTERS = np.arange(0, 20.25, 0.25)


def follow(cohort):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Dropped", lx.LexisWarning)
        return lx.Lexis(
            cohort,
            entry={"Per": "dodm", "Age": "dodm - dobth", "DMdur": 0},
            exit={"Per": "dox"},
            exit_status=cohort["dodth"].notna(),
            states={False: "DM", True: "Dead"},
        )


def cut_at_insulin(cohort):
    return follow(cohort).cut("doins", new_state="Ins", new_scale="t_Ins", split_states=True)


def knots(split):
    return {
        "ai": lx.event_knots(split, "Age", to="Ins"),
        "di": lx.event_knots(split, "DMdur", to="Ins", from_zero=True),
        "ad": lx.event_knots(split, "Age", to="Dead"),
        "dd": lx.event_knots(split, "DMdur", to="Dead", from_zero=True),
        "ti": lx.event_knots(split, "t_Ins", to="Dead(Ins)", from_zero=True),
    }


def fits(split):
    k = knots(split)  # noqa: F841
    rest = " + I(Per - 2000) + sex"
    mortality = "Ns(Age, knots=k['ad']) + Ns(DMdur, knots=k['dd'])"
    return {
        "DM_Ins": lx.glm_lexis(split, "Ns(Age, knots=k['ai']) + Ns(DMdur, knots=k['di'])" + rest, to="Ins"),
        "DM_Dead": lx.glm_lexis(split, mortality + rest, from_="DM", to="Dead"),
        "Ins_Dead": lx.glm_lexis(split, mortality + " + Ns(t_Ins, knots=k['ti'])" + rest, from_="Ins"),
    }


def model(rates):
    return lx.Transitions(
        {"DM": {"Ins": rates["DM_Ins"], "Dead": rates["DM_Dead"]}, "Ins": {"Dead(Ins)": rates["Ins_Dead"]}}
    )


def two_persons(like):
    return lx.initial({"Per": 1995, "Age": 60, "DMdur": 5, "sex": ["M", "F"]}, state="DM", like=like)


def cox_fit(split, **options):
    ad = lx.event_knots(split, "Age", to="Dead")  # noqa: F841
    formula = "Ns(Age - DMdur, knots=ad) + I(lex_Cst == 'Ins') + I(Per - 2000) + sex"
    return lx.coxph_lexis(split, formula, time_scale="DMdur", **options)


def with_shared_mortality(rates, mortality):
    return model(rates | {"DM_Dead": mortality, "Ins_Dead": mortality})
