"""`compare`: the tests on transcripts, and the page about them."""

from collections.abc import Sequence
from typing import Any

from rescore.base.errors import UsageError
from rescore.base.options import check_options, refuse_empty, settings_from
from rescore.io.output import open_output, refuse_overwriting
from rescore.io.source import PathLike
from rescore.reports.cautions import recorded_warnings
from rescore.scoring.comparison import Comparison, compare_systems, distinct, given_names
from rescore.scoring.options import Resampling
from rescore.scoring.pairing import Texts, files_read, name_of
from rescore.scoring.settings import WER_OPTIONS, WerSettings


def compare(
    reference: Texts,
    *hypotheses: Texts,
    html: PathLike | None = None,
    name: Sequence[str] | None = None,
    **options: Any,
) -> Comparison:
    """Score two or more systems and test each pair. `html` names a page to write.

    Transcripts and options are as in `wer`. `name` has one name for each hypothesis, and
    `resample` is what the bootstrap draws: `utterance` or, by default if it can, `speaker`.
    """
    check_options(options, Resampling, *WER_OPTIONS)
    refuse_empty(name=name)
    files = [reference, *hypotheses]
    refuse_overwriting([html], files_read(files, options))
    if len(hypotheses) < 2:
        raise UsageError("a comparison needs two systems or more", "For one, use `rescore wer`.")
    names = given_names(name, len(hypotheses), "system") or [
        name_of(texts, f"system {at}") for at, texts in enumerate(hypotheses, 1)
    ]
    systems = dict(zip(distinct(names), hypotheses, strict=True))
    resampling = settings_from(options, Resampling)
    with recorded_warnings() as warnings:
        settings = WerSettings.of(options, hotwords=True)
        result = compare_systems(reference, systems, settings, resampling)
    if html is not None:
        from rescore.reports.page import page_html

        names = [name_of(texts, "in memory") for texts in files]
        found = {**result.to_json(), "warnings": list(warnings)}
        found["settings"] = {"reference": names[0], "hypotheses": names[1:], **result.settings}
        with open_output(html) as stream:
            stream.write(page_html(found, result).encode(errors="replace"))
    return result
