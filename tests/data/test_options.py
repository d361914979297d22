import subprocess
import sys
from pathlib import Path

import typer
from typer.testing import CliRunner

from fkjax.cli.data_options import Read, reads_data
from fkjax.errors import InputError

app = typer.Typer()


@app.command()
@reads_data
def show(path: str, read: Read, scale: float = 1) -> None:
    data = read(path)
    print(*data.subjects, *(scale * data.value))


def test_options_reach_the_reader(tmp_path):
    path = tmp_path / "mice.csv"
    path.write_text("box;no;when;volume\np;1;0;1,234\nq;1;0;2\nr;1;0;3\n")
    options = "--time when --subject box,no --where box=p --where box=q --decimal comma --scale 2"
    assert CliRunner().invoke(app, [str(path), *options.split()]).output == "p/1 q/1 2.468 4.0\n"
    assert isinstance(CliRunner().invoke(app, [str(path), "--where", "p"]).exception, InputError)
    assert "Reading data" in CliRunner().invoke(app, ["--help"]).output


def test_imports_stay_light():
    code = (
        "import sys, fkjax.cli.data_options\n"
        "assert not {'jax', 'numpy', 'pandas'} & set(sys.modules)\n"
        "import fkjax.data.reading\n"
        "assert not {'jax', 'pandas', 'openpyxl', 'xlrd'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_arm_is_the_last_column_and_doses_are_in_the_json(cli):
    Path("study.csv").write_text("ID,TIME,AMT,DV,box,KA\n1,0,5,.,p,2\n1,0,.,>9,p,2\n2,0,.,3,q,4\n")
    assert cli("data", "study.csv", "--group", "box").out.splitlines() == [
        "subject,time,value,censored_above,group",
        "1,0,9,true,p",
        "2,0,3,false,q",
    ]
    printed = cli("data", "study.csv", "--json").json
    assert "group" not in printed and printed["covariates"]["KA"] == [2, 4]
    assert (printed["doses"]["amount"], printed["after_dose"]) == ([5], [True, False])
