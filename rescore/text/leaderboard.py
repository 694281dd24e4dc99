"""The English normaliser of Hugging Face's Open ASR Leaderboard, as of August 2026.

It is Whisper's with the changes below, whose word lists are the leaderboard's (Apache-2.0).
"""

import re
from functools import cache
from itertools import groupby
from typing import Any

from rescore.text import whisper

_FILLERS = "ah aha ahh ahm eh ehehe em hm hmm huh hum mhm mhum mm mmm uh uhm uhuh um umm"
_TAKE_IS = "he here how it she that there this what when where who why"
"""After any other word, 's is taken for a possessive."""
_JOINED = (
    {"et cetera": "etc", "al right": "alright", "all right": "alright"}
    | {
        words: words.replace(" ", "")
        for words in (
            "how ever",
            "wi fi",
            "hi fi",
            "lo fi",
            "sci fi",
            "e mail",
            "e book",
            "e commerce",
            "x ray",
            "t shirt",
            "a m",
            "p m",
        )
    }
    | {"o k": "okay"}
)
_SPELLINGS = """
archeological/archaeological archeology/archaeology cancelation/cancellation
cancelations/cancellations etc/etcetera flier/flyer okay/kay/ok pummeled/pummelled
pummeling/pummelling snowplows/snowploughs travelog/travelogue travelogs/travelogues
"""
"""A spelling, and then those that become it."""
_NAMES = """
aaron/aron alfonso/alphonso alison/allison/alyson allen/alan/allan anne/ann anthony/antony
arthur/artur brett/bret brian/bryan bridget/bridgette caitlin/kaitlin/kaitlyn/katelyn carl/karl
carol/carole/carrol/carroll catherine/catharine/katherine/kathryn cathy/kathy
charlie/charley/charly chris/kris christina/kristina christopher/cristopher/kristopher colin/collin
deborah/devorah dennis/denis dominic/dominick douglas/douglass dylan/dillon eric/erick/erik
fatima/fatimah frederick/frederik/fredrick gail/gayle gary/garry greg/gregg henry/henri
ivonne/yvonne jackie/jacky jamie/jaime jason/jayson jeff/geoff jeffrey/geoffrey/jeffery
joanne/joane/joann john/jon jonathan/johnathan/jonathon joseph/josef karen/caren/caryn/karin
kelly/kelley/kelli/kellye kevin/kevan kristin/kristen laurie/lori lawrence/laurence lee/leigh
leslie/lesley lily/lilly linda/lynda lindsay/lindsey/linsey louis/lewis lucas/lukas lynn/lynne
mark/marc martin/martyn matthew/mathew mcarthur/macarthur mccarthy/macarthy/maccarthy
mccartney/macartney mcdonald/macdonald mcgowan/macgowan mcintosh/macintosh mcintyre/macintyre
mckay/mackay mckenzie/mackenzie mclean/maclean mcleod/macleod mcmillan/macmillan mcnamara/macnamara
megan/meghan michael/micheal michelle/michele miriam/myriam
mohammed/mahomet/mohamad/mohamed/mohammad/mouhamad/mouhamed/muhamad/muhammad/muhammed molly/mollie
natalie/nathalie neil/neal nicholas/nicolas nicole/nikole patrick/patrik peter/pieter
philip/phillip rachel/rachael rajiv/rajeev rebecca/rebekah rob/robb robin/robyn roger/rodger
ronda/rhonda russell/russel sally/sallie sarah/sara sean/shaun/shawn shane/shayne
sherry/cheri/sheri/sherrie simon/symon stacy/stacey/stacie steven/stephen stuart/stewart
susanne/suzanne teresa/theresa terry/terri thomas/tomas toby/tobey tony/toni tracy/tracey/tracie
veronica/veronika victor/viktor victoria/viktoria walter/walther yousef/yusef/yusuf zach/zak
zachary/zachery/zackary
"""


def english(line: str) -> str:
    return _normaliser()(line)


def _table(groups: str) -> dict[str, str]:
    return {word: it.split("/")[0] for it in groups.split() for word in it.split("/")}


def _with_acronyms(words: list[str]) -> str:
    """Single letters and digits in a row are joined; with "a" or "i", only three or more."""
    parts = []
    for single, group in groupby(words, lambda word: len(word) == 1 and word.isalnum()):
        run = list(group)
        joined = single and (len(run) > 2 or not {"a", "i"} & set(run))
        parts.append(("" if joined else " ").join(run))
    return " ".join(parts)


@cache
def _normaliser() -> whisper.InPieces:
    normaliser = whisper.new_normaliser()
    normaliser.ignore_patterns = rf"\b({_FILLERS.replace(' ', '|')})\b"
    narrower = {r"'s\b": (rf"\b({_TAKE_IS.replace(' ', '|')})'s\b", r"\1 is")}
    normaliser.replacers = dict(narrower.get(it[0], it) for it in normaliser.replacers.items())
    numbers, names = normaliser.standardize_numbers, _table(_NAMES)
    spellings = normaliser.standardize_spellings.mapping | _table(_SPELLINGS)
    patterns = {r"\b" + old.replace(" ", r"\s+") + r"\b": new for old, new in _JOINED.items()}

    def joined_and_numbers(text: str) -> Any:
        for pattern, new in patterns.items():
            text = re.sub(pattern, new, text)
        return numbers(text)

    def respelled(text: str) -> str:
        words = (spellings.get(word, word) for word in text.split())
        return _with_acronyms([names.get(word, word) for word in words])

    normaliser.standardize_numbers, normaliser.standardize_spellings = joined_and_numbers, respelled
    return whisper.InPieces(normaliser, patterns)
