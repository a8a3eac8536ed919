"""Which items of TRIPOD+AI and CLAIM a report answers, and which the author must.

The numbers are those of TRIPOD+AI (Collins et al., BMJ 2024) and of CLAIM's 2024 update.
"""

from collections.abc import Collection
from typing import Literal, NamedTuple

from studies.exports.html.page import Part
from studies.exports.tables.table import Table

Has = Literal["figures", "training", "splits", "fairness", "external", "internal", "compared"]
"""What a report holds: any figures; how its model was trained, and on whom; a method; its test;
and the tested patients beside those of training."""


class Item(NamedTuple):
    number: str
    topic: str
    needs: Has | None = None
    """None for an item that no report answers."""
    part: str = ""
    left: str = ""
    """What the author must add."""


_COHORT, _GROUPS, _CHOICES = "Cohort", "Each group", "How it was chosen"
_REPEAT = "Commands and versions"
TRIPOD = (
    Item("1, 2", "title and abstract"),
    Item("3a–3c, 4", "background, known inequalities and objectives"),
    Item("5a, 5b, 6a–6c", "data sources, dates, setting, eligibility and treatments"),
    Item("7", "data preparation"),
    Item("8a–8c, 9a–9c", "how the outcome and predictors were defined and assessed"),
    Item("10", "why the sample is large enough"),
    Item("11", "missing data", "figures", _COHORT, "Why data are missing"),
    Item("12a", "use of the data", "splits", _COHORT, "How patients were assigned to splits"),
    Item("12b", "handling of predictors"),
    Item("12c", "model and its building", "training", _CHOICES, "The rationale"),
    Item("12d, 23b", "differences between centres"),
    Item("12e", "measures of performance", "figures", _GROUPS, "The rationale; clinical utility"),
    Item("12f, 24", "model updating"),
    Item("12g", "how predictions were computed", "training", _REPEAT, "Access to the weights"),
    Item("13", "class imbalance"),
    Item("14", "approach to fairness", "fairness", _CHOICES, "The rationale"),
    Item("15", "output and thresholds", "figures", _CHOICES, "The clinical rationale"),
    Item("16", "differences between development and evaluation data"),
    Item("17", "ethical approval"),
    Item("18a–18f", "funding, conflicts, protocol, registration, and sharing of data and code"),
    Item("19", "patient and public involvement"),
    Item("20a", "flow of participants", "figures", _COHORT, "Earlier exclusions; follow-up"),
    Item("20b", "characteristics", "figures", _COHORT, "Dates, predictors and treatments"),
    Item("20c", "evaluation beside development data", "compared", _COHORT, "The predictors"),
    Item("21", "numbers in each analysis", "figures", _COHORT),
    Item("22", "access to the model"),
    Item("23a", "performance, with intervals and by subgroup", "figures", _GROUPS),
    Item("25", "interpretation", "figures", "Verdict", "Its place among earlier studies"),
    Item("26", "limitations", "figures", "Limits", "Those of the data and the design"),
    Item("27a–27c", "use in care, and next steps"),
)
CLAIM = (
    Item("1–4", "title, abstract, background and aims"),
    Item("5, 6", "study design"),
    Item("7", "data sources"),
    Item("8", "inclusion and exclusion", "figures", _COHORT, "Criteria applied earlier"),
    Item("9–11", "preprocessing, subsets and de-identification"),
    Item("12", "missing data", "figures", _COHORT, "Anything filled in earlier"),
    Item("13", "image acquisition"),
    Item("14–18", "the reference standard and its annotators"),
    Item("19", "partitions", "splits", _COHORT, "How patients were assigned"),
    Item("20", "level at which partitions are disjoint", "splits", _COHORT),
    Item("21", "intended sample size"),
    Item("22", "the model", "training", _CHOICES, "Its layers, if it is your own"),
    Item("23", "software", "training", _REPEAT),
    Item("24, 25", "initialisation and training", "training", _CHOICES, "The weights' source"),
    Item("26", "selection of the final model", "training", _CHOICES),
    Item("27", "ensembling"),
    Item("28, 29", "metrics and their uncertainty", "figures", _GROUPS, "Why they suit the task"),
    Item("30, 31", "robustness and explainability"),
    Item("32", "internal testing", "internal", _GROUPS),
    Item("33", "external testing", "external", _GROUPS, "Where the data come from"),
    Item("34", "trial registration"),
    Item("35", "numbers included and excluded", "figures", _COHORT, "Earlier exclusions"),
    Item("36", "characteristics by partition", "figures", _COHORT, "Clinical characteristics"),
    Item("37, 38", "performance and its precision", "figures", _GROUPS),
    Item("39", "analysis of failures"),
    Item("40", "limitations", "figures", "Limits", "Those of the data and the design"),
    Item("41", "implications for practice"),
    Item("42–44", "protocol, availability and funding"),
)


def checklist_part(has: Collection[Has]) -> Part:
    def table(title: str, items: tuple[Item, ...]) -> Table:
        covered = (item for item in items if item.needs in has)
        rows = ([f"{i.number}: {i.topic}", i.part, i.left or "Nothing"] for i in covered)
        return Table.of(title, ("Item covered", "See", "The author adds"), rows)

    def others(name: str, items: tuple[Item, ...]) -> str:
        left = (f"{item.topic} ({item.number})" for item in items if item.needs not in has)
        return f"For {name}, the author must supply: {'; '.join(left)}."

    return Part(
        "TRIPOD+AI and CLAIM",
        [
            "This says where to find material for each checklist. It does not certify a paper.",
            *([table("TRIPOD+AI (2024)", TRIPOD)] if has else []),
            others("TRIPOD+AI", TRIPOD),
            *([table("CLAIM (2024 update)", CLAIM)] if has else []),
            others("CLAIM", CLAIM),
        ],
    )
