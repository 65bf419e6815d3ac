"""The names that vendors and languages give to columns."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from estimators.data.cells.numbers import CURRENCIES
from estimators.data.options import PRICES

# An earlier name wins over a later one: a last trade is in the range, a settlement may not be.
VOCABULARY = {
    "open": """
        open opening first apertura abertura ouverture ouv premier eroffnung eroeffnung eroffn
        eroffnungskurs eroeffnungskurs erster start otwarcie otwarcia 开盘 开盘价 開盤 開盤價 今开 今开盘
        始値 시가 openprc dlyopen prcod preabe opnprc opnpric открытие откр
        abrir eroffnungs otw inicial inicio anfang anfangs primero primeiro opn o
    """,
    "high": """
        high highest hi max maximum maximo maxima massimo haut plushaut hoch tageshoch hochst hochstkurs
        hoechstkurs najwyzszy najwyzsza maks maksimum maksymalny 最高 最高价 最高價 高 高値 고가 askhi
        dlyhigh prchd premax hiprc hghpric максимум макс
        alto alta maxi hochster hoechster hoechst h
    """,
    "low": """
        low lowest lo min minimum minimo minima bas plusbas tief tagestief tiefst tiefstkurs najnizszy
        najnizsza minimalny 最低 最低价 最低價 低 安値 저가 bidlo dlylow prcld premin loprc lwpric минимум
        мин
        bajo baja baixa baixo mini tiefster niedrigster l
    """,
    "close": """
        close closing closelast cierre fechamento fecho fechar cerrar chiusura cloture clot fermeture
        fermer schluss schlusskurs zamkniecie zamkniecia 收盘 收盘价 收盤 收盤價 收市 收市价 今收盘 終値
        종가 dlyclose prc dlyprc prccd preult clsprc clspric закрытие c last lasttrade lasttraded ultimo
        ultima dernier letzter zuletzt ostatnio ostatni 最新价 最新 settle settlement 结算价 ltp price
        价格 成交价 цена nav mid
    """,
    "date": """
        date datetime timestamp tradedate tradingdate tradingday datadate dlycaldt caldt opentime
        datetimeutc dates fecha fechayhora data datahora datum datumzeit seance dzien handelstag 日期
        交易日期 交易日 日付 날짜 일자 дата dt ts dtyyyymmdd yyyymmdd unix unixtimestamp unixtime epoch
        gmttime localtime observationdate timeopen starttime day dia jour tag period week month t
    """,
    "time": """
        time hora heure zeit uhrzeit czas godzina 时间 時間 交易时间 время hour
    """,
    "symbol": """
        permno ticker symbol tic tickers symbols sym tscode 股票代码 证券代码 代码 代碼 code secid ric
        simbolo symbole codigo codneg ativo kuerzel kurzel walor instrument instrumentid security pair
        isin wkn asset stock name nombre nome nom nazwa 名称 股票名称 company empresa
    """,
}
ADJUSTED = r"adjusted|adj|ajustad[oa]|ajustee?|ajust|aj|bereinigt(?:er)?|skorygowan[ey]|[前后]?复权"
# Words that add nothing to a price's name, and words that turn it into something else.
PRICE_WORDS = {"price", "prices", "precio", "preco", "prix", "cours", "kurs", "preis", "cena", "cotacao"}
MONEY_WORDS = set(CURRENCIES.lower().split())
FILLERS = {"px", "value", "day", "daily", "24h", "index", "unadjusted", "raw", "official"}
FILLERS |= {"of", "de", "du", "da", "do", "del", "d", "le"}
FILLERS |= PRICE_WORDS | MONEY_WORDS
OTHER_MEASURES = re.compile(
    r"%|52|(?<![a-z])(prev|previous|prior|pre|anterior|vortag|veille|change|chg|var|pct|returns?|ret|log|time|"
    r"date|interest|int|vol|volume|volumen|wolumen|size|qty|quantity|amount|turnover|count|trades|avg|average|"
    r"sma|ema|lag|diff|yield|ratio|updated?|dividends?|splits?|unnamed|id)(?![a-z])|成交[量额]|涨跌"
)
SIDES = ("mid", "bid", "ask", "offer")
CUTS = re.compile(r"[\s._:|/-]+|(?<=[a-z])(?=[A-Z])")  # between a ticker and a price
_BRACKETS = re.compile(r"[(\[][^()\[\]]*[)\]]")


@dataclass(frozen=True)
class Meaning:
    role: str
    rank: int
    adjusted: bool = False
    owner: str | None = None
    """The ticker in a name like ``AAPL.Close``."""


def words(name: str) -> list[str]:
    """Lower-case words without accents or punctuation."""
    text = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).casefold()
    text = text.replace("ł", "l")
    return re.findall(r"[^\W_]+|%", "".join(c for c in text if not unicodedata.combining(c)))


def key(name: str) -> str:
    return "".join(words(name))


_KNOWN = {
    key(name): (role, rank) for role, names in VOCABULARY.items() for rank, name in enumerate(names.split())
}


def names_another_measure(name: str) -> bool:
    return bool(OTHER_MEASURES.search(" ".join(words(name))))


@lru_cache(maxsize=4096)
def meaning(name: str) -> Meaning | None:
    """What a column of this name holds, if the name is known."""
    if len(name) > 120:
        return None
    name = unicodedata.normalize("NFKC", name).strip()
    if pair := re.fullmatch(r"\('(.*)', '(.*)'\)", name):  # a two-level name that was written as a tuple
        name = f"{pair[1]} {pair[2]}".strip()
    name = re.sub(r"^\d[a-z]?\. ", "", name)  # Alpha Vantage numbers its columns
    bare = _BRACKETS.sub(lambda m: m[0] if re.search(f"{ADJUSTED}|%|52|prev", m[0].lower()) else " ", name)
    return _whole(bare) or _quoted(bare) or _bilingual(bare) or _abbreviated(bare) or _owned(name)


def plain_role(name: str) -> str | None:
    """The role of a name that holds no ticker: the "time" of "Time", but not of "Close Time"."""
    found = meaning(name)
    return found.role if found and not found.owner else None


def prices_named(names: Iterable[str]) -> int:
    """How many of the open, high, low and close these names include."""
    return len({found.role for found in map(meaning, names) if found} & set(PRICES))


def _quoted(name: str) -> Meaning | None:
    """One side of a quote, as in ``bidopen`` or ``mid.o``. The side stands where a ticker would."""
    for side in SIDES:
        for price in (key(name).removeprefix(side), key(name).removesuffix(side)):
            found = _whole(price) if price != key(name) and (len(price) > 1 or len(words(name)) > 1) else None
            if found and found.role in PRICES:
                return Meaning(found.role, found.rank, found.adjusted, side)
    return None


def _abbreviated(name: str) -> Meaning | None:
    """One word cut short with a dot, if every name that begins so means the same price."""
    if not re.fullmatch(r"[^\W\d_]{3,}\.", name.strip()):
        return None
    start = key(name)
    found = [entry for known, entry in _KNOWN.items() if known.startswith(start) and entry[0] in PRICES]
    return Meaning(*min(found)) if len({role for role, _ in found}) == 1 else None


def _bilingual(name: str) -> Meaning | None:
    """A Chinese name and its translation, in one cell."""
    latin, chinese = (_whole(re.sub(other, " ", name)) for other in (r"[^\0-\x7f]", r"[\0-\x7f]"))
    return latin if latin and chinese and latin.role == chinese.role else None


def _whole(name: str) -> Meaning | None:
    parts = words(name)
    joined = "".join(parts)
    if joined in _KNOWN:
        return Meaning(*_KNOWN[joined])
    if joined == "adjcp":
        return Meaning("close", 0, adjusted=True)
    core = "".join(part for part in parts if part not in FILLERS)
    if not core and set(parts) & PRICE_WORDS:
        core = "price"
    core = (
        core
        if core in _KNOWN
        else re.sub(r"^(px|tages)(?=.)|(?<=.)(price|kurs|preis|价格|点位|指数|价|價)$", "", core)
    )
    plain = core
    if core and core not in _KNOWN:
        plain = re.sub(f"^({ADJUSTED})|({ADJUSTED})$", "", core, count=1) or "price"
    if plain in _KNOWN and len(plain) > 1:
        return Meaning(*_KNOWN[plain], adjusted=plain != core)
    return None


def _owned(name: str) -> Meaning | None:
    """Split a name into a price and a ticker, in either order, giving the price as many words as fit."""
    splits = []
    for cut in CUTS.finditer(name):
        left, right = name[: cut.start()], name[cut.end() :]
        splits += [(right, left), (left, right)]
    readings = []
    for price, owner in sorted(splits, key=lambda split: (split[0].isupper(), -len(split[0]))):
        found = _whole(price)
        ticker = re.fullmatch("[A-Z]{2,4}", owner) and not price.isupper()  # the VAR of VAR_Close
        if found and len(key(price)) > 1 and key(owner) and (ticker or not names_another_measure(owner)):
            if set(words(price)) & MONEY_WORDS:  # the USD of BTC-USD is the ticker's
                continue
            readings.append(Meaning(found.role, found.rank, found.adjusted, owner.strip(" ,()[]")))
    return min(readings, key=lambda reading: reading.role not in PRICES, default=None)
