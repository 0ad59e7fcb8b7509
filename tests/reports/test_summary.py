"""summary.docx, in both languages, from the runs that the first release stored."""

import io
import re
import shutil
import subprocess
import zipfile
from dataclasses import replace
from pathlib import Path

import docx
import pytest
from support.commands import command
from support.wording import sentences

import firmrisk
from firmrisk.reports import charts
from firmrisk.reports.opening import opening
from firmrisk.reports.summary import summary
from firmrisk.reports.summary.translation import LEFT_IN_ENGLISH, Japanese, patterns

STORED = Path(__file__).parents[1] / "promises" / "format_1"
RUNS = sorted(path.parent.name for path in STORED.glob("*/results.json"))


def texts(content):
    document = docx.Document(io.BytesIO(content))
    cells = [cell.text for table in document.tables for row in table.rows for cell in row.cells]
    return [paragraph.text for paragraph in document.paragraphs] + cells


def changed(run, **fields):
    return replace(run, results={**run.results, **fields})


def test_it_holds_the_figures_the_concerns_and_room_to_sign():
    run = firmrisk.load(STORED / "firm")
    content, first = summary(run), opening(run)
    found, document = texts(content), docx.Document(io.BytesIO(content))
    assert {text for row in first.headlines.rows for text in row} <= set(found)
    assert "real-world" in first.headlines.rows[0][0]
    assert first.concerns
    assert any("Fixed costs never adapt" in text for text in found)
    for check in first.concerns:
        assert {f"{check.name}\n{check.message}", check.advice} <= set(found)
    assert [cell.text for cell in document.tables[-1].rows[-1].cells] == ["Signature", ""]
    assert {"Title", "Heading 1", "List Bullet", "Caption"} <= {each.style.name for each in document.paragraphs}
    assert 1 <= len(document.inline_shapes) <= 2


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_run_is_wholly_in_japanese(name, caplog):
    run = firmrisk.load(STORED / name)
    text = "\n".join(texts(summary(run, "ja")))
    assert "言語モデル" in text
    assert LEFT_IN_ENGLISH not in text
    assert "no Japanese yet" not in caplog.text
    japanese = Japanese()
    for meaning in run.meanings.values():
        japanese(meaning.label)
    for block in run.exhibits["parameters"]["block"] if "parameters" in run.exhibits else ():
        japanese(block)
    assert japanese.untranslated == []


def test_every_check_figure_conclusion_and_limit_in_the_source_has_its_japanese():
    found, japanese = sentences(), Japanese()
    assert len(found) > 400
    missing = {
        sentence: file
        for sentence, file in found.items()
        if all(japanese.phrase(sentence.replace("{}", blank)) is None for blank in ("1", ""))
    }
    assert missing == {}, "add these to reports/summary/japanese/"


def test_no_translation_drops_a_blank():
    for pattern in patterns():
        used = {int(place) for place in re.findall(r"\{(\d+)", pattern.japanese)}
        assert used == set(range(1, len(pattern.pieces))), pattern


@pytest.mark.parametrize(
    ("english", "expected"),
    [
        ("Default probability from orders, 12 months, real-world", "受注に基づくデフォルト確率（12か月、実確率）"),
        ("Enterprise value from orders (JPY million), median", "受注に基づく企業価値（百万円、中央値）"),
        (
            "The highest PD is that of Carbon Co. Ltd.: 1.2%.",
            "デフォルト確率が最も高いのは Carbon Co. Ltd. の1.2%である。",
        ),
        ("The highest PD is that of A.B. Sons: 3e-07.", "デフォルト確率が最も高いのは A.B. Sons の3e-07である。"),
        (
            "largest change, in SDs is 1, where the model gives 2 to 3; share of months with no order is 4, where the "
            "model gives 5 to 6.",
            "最大の変化（標準偏差単位）は、モデルの2～3に対して1である。受注のない月の割合は、モデルの5～6に対して4である。",
        ),
    ],
)
def test_numbers_and_names_keep_their_places(english, expected):
    assert Japanese()(english) == expected


def test_an_unknown_sentence_stays_in_english_and_says_so(caplog):
    check = {"name": "new.check", "verdict": "warn", "message": "Pigs have wings. Raise run.paths."}
    content = summary(changed(firmrisk.load(STORED / "backtest"), checks=[check]), "ja")
    assert f"new.check\nPigs have wings.{LEFT_IN_ENGLISH}run.paths を増やすこと。" in texts(content)
    assert "left in English" in caplog.text


def test_without_a_japanese_font_the_charts_stay_in_english_and_it_says_so(monkeypatch, caplog):
    monkeypatch.setattr(charts, "japanese_font", lambda: None)
    run = firmrisk.load(STORED / "backtest")
    english, japanese = (zipfile.ZipFile(io.BytesIO(summary(run, language))) for language in ("en", "ja"))
    assert japanese.read("word/media/image1.png") == english.read("word/media/image1.png")
    assert "no Japanese font" in caplog.text


@pytest.mark.parametrize("name", ["carbon", "<w:fldSimple/>{1} & \x1b[31m 山田"])
def test_a_users_name_stays_text_and_is_not_translated(name):
    content = summary(changed(firmrisk.load(STORED / "backtest"), firm={"name": name, "money": ""}), "ja")
    assert texts(content)[0] == name.replace("\x1b", "\\x1b")
    assert b"<w:fldSimple" not in zipfile.ZipFile(io.BytesIO(content)).read("word/document.xml")


def test_the_command_writes_either_language_and_refuses_a_third(tmp_path):
    folder = Path(shutil.copytree(STORED / "backtest", tmp_path / "run"))
    command("report", folder, "--language", "ja")
    assert "結論" in texts((folder / "summary.docx").read_bytes())
    firmrisk.report(folder)
    assert "Conclusion" in texts((folder / "summary.docx").read_bytes())
    with pytest.raises(firmrisk.InputError, match="Use en or ja"):
        firmrisk.report(folder, language="fr")


@pytest.mark.slow
def test_libreoffice_makes_two_or_three_pages_of_each_language(tmp_path):
    if shutil.which("soffice") is None:
        pytest.skip("there is no LibreOffice on the PATH")
    files = [tmp_path / f"{language}.docx" for language in ("en", "ja")]
    for file in files:
        file.write_bytes(summary(firmrisk.load(STORED / "firm"), file.stem))
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    subprocess.run(["soffice", profile, "--headless", "--convert-to", "pdf", *files], cwd=tmp_path, check=True)
    for file in files:
        assert len(re.findall(rb"/Type\s*/Page\b", file.with_suffix(".pdf").read_bytes())) in (2, 3)
