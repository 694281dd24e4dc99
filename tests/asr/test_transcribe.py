"""Real networks on synthesised speech, and tiny random transducers."""

import json
import shutil
import subprocess
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

import rescore

torch = pytest.importorskip("torch")
transformers = pytest.importorskip("transformers")
pytest.importorskip("av")
pytest.importorskip("librosa")

from rescore.asr import audio, networks, recognising  # noqa: E402

WHISPER, WAV2VEC2 = "openai/whisper-tiny", "facebook/wav2vec2-base-960h"
SAID = "we met doctor kathryn at the station"


@pytest.fixture(autouse=True)
def in_a_folder(monkeypatch, tmp_path):
    torch.set_num_threads(1)
    monkeypatch.chdir(tmp_path)
    Path("audio").mkdir()


@pytest.fixture
def speech():
    return spoken(SAID)


def spoken(text):
    if not shutil.which("flite"):
        pytest.skip("flite is not installed")
    subprocess.run(["flite", "-voice", "slt", "-t", text, "-o", "said.wav"], check=True)
    return soundfile.read("said.wav", dtype="float32")[0]


def noise(seconds, seed=0):
    return np.random.default_rng(seed).normal(0, 0.1, int(16_000 * seconds)).astype("f4")


def tiny_transducer(folder, kind="TDT"):
    import tokenizers

    torch.manual_seed(0)
    names = ["<unk>", "<pad>", "▁a", "▁c", "ab", "▁the", "s", "<blank>"]
    pieces = tokenizers.Tokenizer(tokenizers.models.BPE({it: n for n, it in enumerate(names)}, []))
    transformers.PreTrainedTokenizerFast(tokenizer_object=pieces).save_pretrained(folder)
    sizes = {"hidden_size": 16, "intermediate_size": 16, "subsampling_conv_channels": 2}
    config = getattr(transformers, f"Parakeet{kind}Config")(
        encoder_config={"num_hidden_layers": 1, "num_attention_heads": 2, **sizes},
        vocab_size=len(names),
        blank_token_id=7,
        pad_token_id=1,
        decoder_hidden_size=8,
    )
    network = getattr(transformers, f"ParakeetFor{kind}")(config)
    for weights in network.parameters():
        torch.nn.init.normal_(weights, std=0.7)
    network.encoder_projector.weight.data *= 0.1  # or it would drown what has been written
    network.decoder.decoder_projector.weight.data *= 5
    network.generation_config.decoder_start_token_id = 7
    network.generation_config.suppress_tokens = list(range(8, 13)) if kind == "TDT" else None
    network.save_pretrained(folder)
    transformers.ParakeetFeatureExtractor().save_pretrained(folder)
    return folder


def test_whisper_spells_a_listed_name_and_writes_every_output(speech, cli):
    stereo = resample_poly(np.pad(speech, (16_000, 0)), 441, 160)[:, None].repeat(2, 1)
    soundfile.write("audio/u 1.mp3", stereo, 44_100)
    soundfile.write("audio/quiet.wav", np.zeros(16_000), 16_000)
    Path("audio/broken.m4a").write_text("no audio")
    Path("terms").write_text("Kathryn\n")
    Path("ref").write_text(f"u_1 {SAID}\nquiet\n")
    outputs = "--best", "hyp", "--ctm", "hyp.ctm", "-o", "lists.jsonl", "--subtitles", "cues"
    scoring = "--ref", "ref", "--normalise", "whisper", "--json"
    given = "audio", "--asr", WHISPER, "--hotwords", "terms", "--beams", 3
    run = cli("transcribe", *given, *outputs, *scoring, status=1)
    result = json.loads(run.out)
    assert (result["before"]["errors"], result["after"]["errors"]) == (1, 0)
    assert "broken.m4a: cannot be read as audio" in run.err
    assert Path("hyp").read_text().split()[:2] == ["quiet", "u_1"]
    assert "Kathryn" in Path("cues/u_1.srt").read_text()
    begins = [float(line.split()[2]) for line in Path("hyp.ctm").read_text().splitlines()]
    assert begins == sorted(begins) and 0.7 < begins[0] < 1.4 and begins[-1] > 2.3
    again = rescore.rescore_nbest("lists.jsonl", hotwords="terms", ref="ref", normalise="whisper")
    assert again.after.errors == 0
    assert not list(Path().glob(".*"))


def test_a_hiss_yields_no_listed_term():
    soundfile.write("hiss.wav", noise(2) / 30, 16_000)
    best = rescore.transcribe("hiss.wav", WHISPER, hotwords={"Kathryn": 3}, beams=2).best
    assert "kathryn" not in best["hiss"].lower()


def test_the_processor_serves_whispers_own_generate_on_a_long_batch(speech):
    network = recognising.open_network(WHISPER, "cpu", None)
    recordings = [np.concatenate([speech, np.zeros(29 * 16_000, "f4"), speech]), speech]
    inputs = network.features(
        recordings,
        sampling_rate=16_000,
        return_tensors="pt",
        truncation=False,
        padding="longest",
        return_attention_mask=True,
    )
    processor = rescore.TokenScorer(network.tokeniser, hotwords=["Kathryn"]).logits_processor()
    rows = network.model.generate(
        **inputs, logits_processor=[processor], num_beams=2, language="en", return_timestamps=True
    )
    texts = network.tokeniser.batch_decode(rows, skip_special_tokens=True)
    assert [text.count("Kathryn") for text in texts] == [2, 1]


def test_ctc_keeps_each_word_and_its_time_across_the_joins(monkeypatch):
    monkeypatch.setattr(audio, "WINDOW", 4)
    speech = spoken(text := "we met at the old station")
    said = np.pad(speech, (0, 3 * 16_000 - len(speech)))
    soundfile.write("long.flac", np.concatenate([said, np.zeros(6 * 16_000), said, said]), 16_000)
    result = rescore.transcribe("long.flac", WAV2VEC2, hotwords=["station"], ctm="hyp.ctm")
    assert result.best["long"].lower() == " ".join([text] * 3)
    rows = map(str.split, Path("hyp.ctm").read_text().splitlines())
    first, *later = (float(row[2]) for row in rows if row[4] == "STATION")
    assert later == pytest.approx([first + 9, first + 12], abs=0.05)


def test_the_decoder_serves_the_speech_pipeline_with_word_times():
    network = recognising.open_network(WAV2VEC2, "cpu", None)
    parts = {"tokenizer": network.tokeniser, "feature_extractor": network.features}
    pipeline = partial(
        transformers.pipeline, "automatic-speech-recognition", network.model, **parts
    )
    samples = spoken("we met at the old station")
    theirs = pipeline()(samples, return_timestamps="word")
    ours = pipeline(decoder=rescore.CtcDecoder(network.tokeniser))
    assert ours(samples, return_timestamps="word") == theirs
    barred = ours(samples, decoder_kwargs={"hotwords": {"station": -5}})
    assert "STATION" in theirs["text"] and "STATION" not in barred["text"].split()


def test_windows_are_cut_in_pauses_and_lose_no_sample():
    samples = noise(70)
    samples[20 * 16_000 : 21 * 16_000] = samples[44 * 16_000 : 45 * 16_000] = 0
    soundfile.write("long.wav", samples, 16_000, "FLOAT")
    windows = list(audio.windows(Path("long.wav"), 16_000))
    assert [int(it / 16_000) for it in np.cumsum(list(map(len, windows)))] == [20, 44, 70]
    assert np.array_equal(np.concatenate(windows), samples)


@pytest.mark.parametrize("kind", ["TDT", "RNNT"])
def test_a_beam_of_one_is_the_greedy_text_of_transformers(kind):
    network = recognising.open_network(tiny_transducer("tiny", kind), "cpu", None)
    scorer, texts = rescore.TokenScorer(network.tokeniser), set()
    for seed in range(3):
        samples = noise(1 + seed / 2, seed)
        tokens = network.model.generate(**network.inputs(samples), max_length=999).sequences[0]
        (found,) = network.search(network.encoded(samples), scorer, 1)
        assert found["text"] == "".join(map(scorer.text, tokens.tolist())).strip()
        texts.add(found["text"])
    assert len(texts) > 1


def test_a_ctc_network_of_pieces_is_taken_from_a_folder():
    config = transformers.AutoConfig.from_pretrained(tiny_transducer("tiny"))
    config = transformers.ParakeetCTCConfig(
        encoder_config=config.encoder_config, vocab_size=8, pad_token_id=7
    )
    transformers.ParakeetForCTC(config).save_pretrained("tiny")
    soundfile.write("a.wav", noise(1), 16_000, "FLOAT")
    soundfile.write("empty.wav", noise(0), 16_000)
    result = rescore.transcribe(["a.wav", "empty.wav"], "tiny")
    network = recognising.open_network("tiny", "cpu", None)
    greedy = rescore.CtcDecoder(network.tokeniser, blank=7).decode(network.emissions(noise(1)))
    assert (result.best, network.frame_shift) == ({"a": greedy, "empty": ""}, 0.08)


def test_a_stopped_run_goes_on_but_not_with_other_terms(monkeypatch, model):
    def encoded(network, samples):
        heard.append(len(samples))
        if len(heard) == 3 and stops:
            raise KeyboardInterrupt
        return encode(network, samples)

    def run(**options):
        heard.clear()
        rescore.transcribe("long.wav", "tiny", "model.rlm", best="hyp", **options)
        return Path("hyp").read_text(), len(heard)

    heard, stops, encode = [], False, networks.Transducer.encoded
    monkeypatch.setattr(networks.Transducer, "encoded", encoded)
    monkeypatch.setattr(audio, "WINDOW", 1)
    tiny_transducer("tiny")
    model.save("model.rlm")
    soundfile.write("long.wav", noise(3), 16_000)
    text, count = run()
    for options in {}, {"hotwords": ["cab"]}:
        stops = True
        with pytest.raises(KeyboardInterrupt):
            run()
        stops = False
        found = run(**options)
        assert found[1] == count if options else found == (text, count - 2)


def test_loading_draws_no_progress_bar_into_a_log(capsys):
    tiny_transducer("tiny")
    capsys.readouterr()
    recognising.open_network("tiny", "cpu", None)
    assert capsys.readouterr().err == ""


def test_what_cannot_work_is_named(cli):
    assert "holds no audio" in cli("transcribe", "audio", "--asr", "tiny", status=2).err
    soundfile.write("a.wav", noise(1), 16_000)
    assert "cannot be loaded" in cli("transcribe", "a.wav", "--asr", "./audio", status=1).err
    assert (
        "also an input" in cli("transcribe", "a.wav", "--asr", "x", "--best", "a.wav", status=2).err
    )
    tiny_transducer("tiny")
    assert (
        "only Whisper"
        in cli("transcribe", "a.wav", "--asr", "tiny", "--language", "en", status=2).err
    )
