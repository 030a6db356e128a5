"""What the summary of `three_step` says."""

from mixreg.arguments import counted
from mixreg.fitting.three_step import ThirdStep
from mixreg.results.text.report import Summary, Table
from mixreg.results.text.summary import design_note, estimate_tables
from mixreg.results.text.wording import describe_units


def summarise(step: ThirdStep, alpha: float) -> Summary:
    record, sample, title = step.record, step.record.sample, step.plan.title
    overview = [["Method", title[0].upper() + title[1:]]]
    if step.has_outcome:
        overview.append(["Outcome", f"{sample.adapter.design.response_name}: {sample.title}"])
    if sample.membership.formula:
        overview.append(["Covariates", sample.membership.formula])
    overview += [["Data", describe_units(record)], ["Classes", str(record.mixture.latent)]]
    groups = record.covariance.n_groups
    over = "units" if groups is None else counted(groups, "group")
    notes = [f"{step.plan.errors}.", design_note(record) or f"They are a sandwich over {over}."]
    notes += [*sample.notes, *(f"Warning: {caution.message}" for caution in step.cautions)]
    tables = [table for table in estimate_tables(record, alpha, "wald") if table.lines]
    return Summary("Model of fixed latent classes", [Table("", None, overview), *tables], notes)
