"""The parameter that sends a job to a Dask cluster."""

from __future__ import annotations

from ..framework.form import Form, tr


def define_scheduler(form: Form) -> None:
    """Add SCHEDULER, which is read with ``job.text("SCHEDULER")``."""
    form.text(
        "SCHEDULER",
        tr("Dask scheduler address"),
        tr(
            "Runs the job on the workers of this Dask scheduler, such as tcp://host:8786, with the "
            "same result. Every machine needs the same version of ChronoKrige, and is sent your "
            "data. Left empty, the job runs on this computer."
        ),
        advanced=True,
    )
