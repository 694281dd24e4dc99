"""Files of one recording, folders of them, and subtitles."""

import json
from pathlib import Path

import numpy as np
import pysubs2
import pytest
import webvtt

import rescore
from rescore.formats.transcripts.files import read_transcripts
from rescore.formats.transcripts.sides import read_together
from rescore.formats.transcripts.subtitles import subtitle_text
from rescore.io.source import Source

TEXT = "R&D is day-to-day. In 2020"
SEGMENTS = [
    {"id": 0, "start": 1.0, "end": 4.0, "text": " R&D is day-to-day.", "words": None},
    {"id": 1, "start": 5.0, "end": 7.0, "text": " In 2020", "words": None},
]
FILES = {
    "a.srt": "1\n00:00:01,000 --> 00:00:04,000\n{\\an8}<i>R&D</i> is\nday-to-day.\n\n"
    "2\n00:00:05,000 --> 00:00:07,000\nIn\n2020\n",
    "a.vtt": "WEBVTT\n\nNOTE no words\n\n00:01.000 --> 00:04.000 line:0\n<v Ann>R&amp;D is\n"
    "<00:03.000><c>day-to-day.</c>\n\nsecond\n00:05.000 --> 00:07.000\nIn 2020\n",
    "a.json": json.dumps({"text": TEXT, "segments": SEGMENTS, "language": "en"}),
    "list.json": json.dumps(SEGMENTS, indent=2),
    "a.jsonl": "".join(json.dumps(it) + "\n" for it in SEGMENTS),
    "a.nlp": "token|speaker|ts|endTs|punctuation|case|tags\nR&D|1|1|2|||\nis|1|2|3|||\n"
    "day-to-day|1|3|4|.||\n<inaudible>|1|4|5|,||\nIn|1|5|6|||\n2020|1|6|7|||\n",
}
LATTICE = "UTTERANCE={}\nN=3 L=2\nI=0 t=0\nI=1 t=0.5\nI=2 t=1.25\nJ=0 S=0 E=1 W=we a=-1\n"
LATTICE += "J=1 S=1 E=2 W=sail a=-1\n"


@pytest.fixture(autouse=True)
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(files):
        for name, text in files.items():
            Path(name).parent.mkdir(exist_ok=True)
            Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())

    return write


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_words_and_times(write, name, encoding):
    text = FILES[name] if encoding == "utf-8" else FILES[name].replace("\n", "\r\n")
    write({"call": text.encode(encoding)})
    read = read_transcripts(Source("call"))
    assert read.texts() == {"call": TEXT}
    assert read.times[:2].tolist() == [[1, 2, 3, 5, 6], [2, 3, 4, 6, 7]]


def test_whispers_pieces_of_a_word_are_joined(write):
    pieces = [(" A", 0, 1, 0.9), (" day", 1, 2, 0.8), ("-to", 2, 3, 0.5), ("-day", 3, 5, 0.7)]
    words = [dict(zip(["word", "start", "end", "probability"], it, strict=True)) for it in pieces]
    segment = {"start": 0, "end": 5, "text": " A day-to-day", "words": words}
    write({"a.json": json.dumps({"text": "long " * 20_000, "segments": [segment]})})
    assert read_transcripts(Source("a.json")).times.tolist() == [[0, 1], [1, 5], [0.9, 0.5]]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("a.srt", "00:00:05,000", "00:00:0x,000", "line 7: a cue's times"),
        ("a.vtt", "00:05.000", "00:05", "line 10: a cue's times"),
        ("a.nlp", "|2|3|", "|two|3|", "line 3: 'is|1|two"),
        ("a.json", '" In 2020"', "7", "no segments"),
        ("a.json", "{", "// a note\n{", "not JSON"),
        ("a.srt", FILES["a.srt"], "no cue", "a cue's times"),
        ("list.json", "]", "", "not JSON"),
    ],
)
def test_damage_is_refused(write, cli, name, old, new, message):
    write({name: FILES[name].replace(old, new)})
    assert message in cli("wer", name, name, status=1).err


@pytest.mark.parametrize(
    ("said", "heard", "words", "errors"),
    [
        ("the cat sat", "the bat sat", 3, 1),
        ("a cat sat", "the cat sat", 3, 1),
        ("Hi there.\nGood morning.", "Hi there.\nGood\nevening.", 4, 1),
        ("so we sail\nso we do", "so we sail so we do", 6, 0),
        ("Hi there.", "", 2, 2),
        ("u1 the cat", "u1 the bat", 2, 1),
        ("u the cat", "u the bat", 2, 1),
        ("intro the cat\noutro sat", "outro sat\nintro the bat", 3, 1),
    ],
)
def test_prose_is_told_from_lines_with_ids(write, said, heard, words, errors):
    write({"ref.txt": said, "hyp.txt": heard})
    result = rescore.wer("ref.txt", "hyp.txt")
    assert (result.words, result.errors) == (words, errors)


def test_single_recordings_pair_whatever_their_names(write):
    write({"truth.txt": TEXT, **FILES})
    assert [rescore.wer("truth.txt", name).errors for name in FILES] == [0] * len(FILES)
    assert {it.keys[0] for it in read_together([Source("truth.txt"), Source("a.srt")])} == {"a"}


def test_folders_pair_by_name_without_their_endings(write, cli):
    write({"ref/a_pure_text.txt": "we\nsail", "ref/b_pure_text.txt": TEXT, "ref/a.wav": b"\0"})
    write({"hyp/a.large.txt": "we sell", "hyp/b.large.srt": FILES["a.srt"], "hyp/.c.txt": "x"})
    write({"keyed.txt": f"a we sell\nb {TEXT}\n"})
    run = cli("wer", "ref", "hyp")
    assert "[ 1 / 7," in run.out
    assert "without '_pure_text' and '.large'" in run.err
    assert "[ 1 / 7," in cli("wer", "ref", "keyed.txt").out
    write({"a.slf": LATTICE.format("a"), "b.slf": LATTICE.format("b")})
    result = json.loads(cli("lattice", "a.slf", "b.slf", "--ref", "ref", "--json").out)
    assert result["after"]["errors"] == 5


def test_other_recordings_are_not_paired(write, cli):
    write({"ref/call_1.txt": "we sail", "hyp/call_2.txt": "we sail"})
    assert "no id is in ref" in cli("wer", "ref", "hyp", status=1).err


def test_one_of_whispers_several_files_is_read(write, cli):
    write({"ref/a.txt": TEXT, "hyp/a.txt": "edited", "hyp/a.json": FILES["a.json"]})
    assert "a.json and a.txt, the first" in cli("wer", "ref", "hyp").err
    assert rescore.wer("ref", "hyp").errors == 0
    assert rescore.wer("ref", "hyp", hyp_format="prose").errors == 5


def test_ids_in_a_folders_files_are_not_words(write, cli):
    write({"ref/u1.txt": "u1 we sail", "hyp/u1.ctm": "u1 1 0.0 1.0 we", "bad/u1.txt": "u1 a\nu2 b"})
    result = rescore.wer("ref", "hyp")
    assert (result.words, result.errors) == (2, 1)
    assert "begin with ids" in cli("wer", "ref", "bad", status=1).err


@pytest.mark.parametrize("format", ["srt", "vtt"])
def test_subtitles_are_read_back(write, format):
    words = ["R&D", "<unk>", "is", "a", "day-to-day", "matter."] * 20 + ["2020"]
    begins = np.arange(len(words)) * 0.4 + 3590
    write({f"a.{format}": subtitle_text(words, begins, begins + 0.5, format)})
    assert read_transcripts(Source(f"a.{format}")).texts() == {"a": " ".join(words)}
    cues = webvtt.from_srt("a.srt") if format == "srt" else webvtt.read("a.vtt")
    assert (len(cues), cues[0].start, cues[0].end) == (21, "00:59:50.000", "00:59:52.500")
    assert cues[1].start == cues[0].end


def test_best_words_as_subtitles(write, cli):
    write({"a.slf": LATTICE.format("a"), "b.slf": LATTICE.format("b")})
    cli("lattice", "a.slf", "--best", "out.srt")
    assert [(it.start, it.end, it.text) for it in pysubs2.load("out.srt")] == [(0, 1250, "we sail")]
    assert "{id}.vtt" in cli("lattice", "a.slf", "b.slf", "--best", "no.vtt", status=2).err
    assert not Path("no.vtt").exists()
    cli("lattice", "a.slf", "b.slf", "--best", "subs/{id}.vtt")
    assert read_transcripts(Source("subs")).texts() == {"a": "we sail", "b": "we sail"}


@pytest.mark.parametrize(
    ("folder", "system", "counts"),
    [("consultations", "vibevoice", (26_677, 2_857)), ("calls", "google", (55_409, 6_543))],
)
def test_published_transcripts(data, folder, system, counts):
    test = data / folder / "test"
    result = rescore.wer(test / "ref", test / system, normalise="whisper")
    assert (result.words, result.errors) == counts


@pytest.mark.parametrize(("words", "speakers"), [(5, 1), (200, 2)])
def test_a_whole_recording_is_a_speaker(write, words, speakers):
    write({"ref/day1_a.txt": "so " * words, "ref/day1_b.txt": "so " * words})
    assert len(rescore.wer("ref", "ref").by_speaker()) == speakers


def test_no_output_replaces_a_reference(write, cli):
    write({"a.slf": LATTICE.format("a"), "ref/a.srt": FILES["a.srt"]})
    for best in ("ref/a.srt", "ref/{id}.srt"):
        assert "an input" in cli("lattice", "a.slf", "--ref", "ref", "--best", best, status=2).err
    assert Path("ref/a.srt").read_text() == FILES["a.srt"]


def test_a_report_takes_folders(write):
    write({"corpus.txt": "we sail\nwe sell\n"})
    for key in "ab":
        write({f"{key}.slf": LATTICE.format(key), f"ref/{key}_truth.txt": "we sail"})
        write({f"first/{key}_old.txt": "we sell"})
    model = rescore.train("corpus.txt", order=2)
    sets = {"dev": ["a.slf", "b.slf"], "test": ["a.slf", "b.slf"]}
    report = rescore.report([model], **sets, dev_ref="ref", test_ref="ref", baseline="first")
    assert [it.errors for it in report.comparison.systems.values()] == [2, 0]
    assert report.oracle_errors == 0


def rolling(lines, format):
    """As YouTube writes them: a line comes timed, then alone for 10 ms, then above the next."""
    cues = []
    for second, (old, new) in enumerate(zip([" ", *lines], lines, strict=False)):
        timed = new.replace(" ", f"<00:00:0{second}.500><c> ") + "</c>" * new.count(" ")
        cues.append((f"0{second}.000", f"0{second}.990", old, timed if format == "vtt" else new))
        cues.append((f"0{second}.990", f"0{second + 1}.000", new, " "))
    blocks = ["00:00:{} --> 00:00:{}\n{}\n{}\n\n".format(*cue) for cue in cues]
    if format == "vtt":
        return "WEBVTT\nKind: captions\nLanguage: en\n\n" + "".join(blocks)
    return "".join(f"{n}\n{it.replace('.', ',')}" for n, it in enumerate(blocks, 1))


@pytest.mark.parametrize("format", ["srt", "vtt"])
def test_rolling_captions_count_each_line_once(tmp_path, format):
    lines = ["we will see", "no no", "no no", "what comes next"]
    (tmp_path / f"a.{format}").write_text(rolling(lines, format))
    assert rescore.wer({"a": " ".join(lines)}, tmp_path / f"a.{format}").errors == 0


def test_a_line_that_is_said_twice_counts_twice(tmp_path):
    cues = (f"00:0{n}.000 --> 00:0{n + 1}.000\n{text}\n\n" for n, text in enumerate("aabccd"))
    (tmp_path / "a.vtt").write_text("WEBVTT\n\n" + "".join(cues))
    assert rescore.wer({"a": "a a b c c d"}, tmp_path / "a.vtt").errors == 0
