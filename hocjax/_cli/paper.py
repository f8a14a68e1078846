"""`hocjax paper`: rerun the paper's studies, and write their figures and numbers."""

import argparse
import csv
import tempfile
from functools import partial
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        required=True,
        metavar="DIR",
        help="the folder for a PNG and a CSV file of each study, and summary.txt; "
        "it is made if need be, and files of those names in it are replaced",
    )
    parser.add_argument(
        "--quick", action="store_true", help="use fewer and coarser meshes and fewer draws"
    )


def _writable_folder(text: str) -> Path:
    if not text:
        raise ValueError("--out must be the name of a folder, got ''")
    folder = Path(text).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        why = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise ValueError(
            f"--out must be a folder that can be written to, got {text!r}: {why}"
        ) from error
    return folder


def run(args: argparse.Namespace) -> int:
    from .._display.progress import progress_bar
    from ..paper._study import STUDIES, run_study
    from ..plot._figure import pyplot

    plt = pyplot()
    folder = _writable_folder(args.out)
    summaries = []
    for number, name in enumerate(STUDIES, 1):
        track = partial(progress_bar, desc=f"{number}/{len(STUDIES)} {name}", unit="run")
        study = run_study(name, args.quick, track)
        summaries.append(f"[{name}]\n{study.summary}\n")
        # Each study is written as it ends, so that an interruption keeps those before it.
        with open(folder / f"{name}.csv", "w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(study.rows[0]))
            writer.writeheader()
            writer.writerows(study.rows)
        figure = study.plot()
        figure.savefig(folder / f"{name}.png", dpi=120)
        plt.close(figure)
        (folder / "summary.txt").write_text("\n".join(summaries), encoding="utf-8")
    print(*summaries, f"Figures and numbers are in {folder}", sep="\n")
    return 0
