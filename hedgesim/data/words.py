"""What headers call things, in the languages that publishers use.

A word only helps to choose. Where none is recognised, the reader asks for a key.
"""

import re
import unicodedata
from functools import cached_property, lru_cache

_UNSPACED = re.compile("[\u1100-\u11ff\u3040-\u9fff]")  # Korean, Japanese and Chinese
_PLAIN = str.maketrans({"ł": "l", "ı": "i", "ø": "o", "æ": "ae", "đ": "d"})


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """Return lower-case words without accents or punctuation, one space apart."""
    letters = unicodedata.normalize("NFKD", text.casefold()).translate(_PLAIN)
    bare = "".join(c for c in letters if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+|[%‰]", bare))


class Words:
    """Terms separated by commas. A star at either end of a term stands for any letters."""

    def __init__(self, terms: str) -> None:
        self._terms = [term.strip() for term in terms.split(",")]

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        patterns = []
        for term in self._terms:
            core = fold(term).replace(" ", " ?")
            if not _UNSPACED.search(core):
                before = r"\w*" if term[0] == "*" else ""
                after = r"\w*" if term[-1] == "*" else ""
                core = rf"(?<!\w){before}{core}{after}(?![^\W\d])"
            patterns.append(core)
        return re.compile("|".join(patterns))

    def name(self, text: str) -> bool:
        """Tell whether the text is one of the terms, but for a remark in brackets."""
        bare = re.sub(r"[(\[（].*", "", text)
        return any(self._pattern.fullmatch(fold(form)) for form in (text, bare))

    def within(self, text: str) -> bool:
        """Tell whether one of the terms occurs in the text."""
        return bool(self._pattern.search(fold(text)))


DATE = Words(
    "date, dates, datetime, timestamp, time, time period, period, observation date, as of,"
    " as of date, trade date, trading date, tradedate, quote date, effective date, ref date,"
    " valuation date, caldt, day, month, quarter, week, yyyymm, yyyymmdd, datum, zeit, zeitraum,"
    " stichtag, handelstag, monat, fecha, periodo, data, periode, dato, dag, paiva, paivamaara,"
    " tarih, tanggal, ngay, дата, ημερομηνία, תאריך, تاريخ, التاريخ, 日付, 日期, 交易日期, 年月日,"
    " 年月, 基準日, 날짜, 일자"
)
YEAR = Words(
    "year, calendar year, yr, jahr, annee, ano, anno, jaar, ar, rok, vuosi, yil, год, 年, 연도"
)
MONTH = Words("month, period, mo, monat, mois, mes, mese, maand, manad, miesiac, месяц, 月, 월")
DAY = Words("day, tag, jour, dia, giorno, dag, dzien, день, 日, 일")
AGE = Words(
    "age, ages, x, age x, exact age, attained age, alter, *sjahr, vollendetes alter, edad, eta,"
    " idade, idades, leeftijd, alder, ika, wiek, vek, yas, возраст, ηλικία, 年齢, 年龄, 年齡, 연령"
)
TOTALS = Words("total*, grand total, sum, summe, gesamt*, totaal, somme, average, mean, 合計, 合计")

CLOSE = Words(
    "*close, closeprice, closing, last, settle, settlement, schluss*, zuletzt, letzter, cloture,"
    " dernier, cierre, ultimo, fechamento, chiusura, slot, slotkoers, laatste, senaste,"
    " stangning*, slutkurs, sluttkurs, siste, sidste, lukke*, viimeisin, zamkniecie, ostatnio,"
    " kapanis, simdi, terakhir, закрыт*, 終値, 收盘, 收盤, 收市, 종가"
)
PRICE = Words(
    "price, p, nav, index, index level, index value, level, kurs, preis, cours, prix, precio,"
    " preco, prezzo, koers, cena, fiyat, цена"
)
VALUE = Words("value, obs value, observation, wert, valeur, valor, valore, waarde, varde, значение")
BAR = Words(
    "open, high, low, volume, vol, change, chg, turnover, eroffnung*, erster, hoch, tief, volumen,"
    " ouverture, ouv, haut, bas, apertura, abertura, maximo, minimo, maxima, minima, massimo,"
    " otwarcie, 始値, 高値, 安値, 开盘, 시가"
)
PREVIOUS = Words("prev*, prior, vortag*, veille, anterior, change, chg, 前收盘, 昨收")
ADJUSTED = Words("adj, adjusted, adj close, *bereinigt*, ajust*, rettific*, 調整後, 复权")
TOTAL_RETURN = Words(
    "total return*, tot return, gross return, net return, tr, tri, spxt, *500tr, accumulation,"
    " performance index, dividendes reinvestis"
)
DIVIDENDS = Words("dividends")
RATE = Words(
    "rate, rates, yield, yields, interest, percent*, per cent, %, pcpa, bps, basis points,"
    " tbill, t bill, libor, euribor, sofr, sonia, estr, eonia, saron, jibar, selic, swap, *zins*,"
    " *rendite*, prozent, taux, rendement*, tasa, tipo, taxa, juros, tasso, rendimento, *rente,"
    " *ranta, korko, stopa, faiz, ставка, доходность, 金利, 利回り, 利率, 收益率, 금리"
)
LEVEL = Words("price, nav, index, kurs, cours, precio, dividend*, earnings, ratio, usd, eur")
NOT_INTEREST = Words("exchange rate*, fx, wechselkurs*, taux de change, tipo de cambio")
RISK_FREE_RETURN = Words("rf")
EXCESS_RETURN = Words("mkt rf")
VOLATILITY = Words("*volatil*, *vix*, vstoxx, v2tx, vdax*, vsmi, iv, ivol, implied vol*, atm vol")
CPI = Words(
    "cpi*, *cpi, hicp, rpi, consumer price*, retail price*, verbraucherpreis*, vpi, hvpi, ipc*,"
    " inpc, kpi, prix a la consommation, precios de consumo, precios al consumidor,"
    " prezzi al consumo, consumentenprijs*, 消費者物価, 消费价格, 소비자물가"
)
ZERO = Words("zero*, spot, sveny*, tipsy*, nullkupon*, kassazins*, cupon cero")
FORWARD = Words("forward*, fwd, svenf*, sven1f*, discount factor*")
TENOR = Words(
    "tenor, term, maturity, ttm, t, years, months, days, dte, *laufzeit, echeance, maturite, plazo,"
    " prazo, scadenza, looptijd"
)

PERCENT = Words(
    "%, percent*, per cent, pct, pcpa, prozent, pourcent*, pour cent, porcent*, por ciento,"
    " procent*, prosent*, yuzde, процент*"
)
BASIS_POINTS = Words("bp, bps, basis point*, basispunkte, points de base")
PER_MILLE = Words(
    "‰, per mille, promille*, pour mille, por mil, per 1000, per 1 000, per thousand, 1000 q*,"
    " 1 000 q*, q 1000, qx 1000, x 1000"
)
PER_100000 = Words("per 100 000, pour 100 000, por 100 000, je 100 000")
DECIMAL = Words("decimal, as a fraction")

SEXES = {
    "female": Words(
        "female*, women, woman, f, w, frauen, weiblich*, femme*, mujer*, femmin*, donne, mulher*,"
        " feminin*, vrouw*, kvinn*, kobiety, женщины, 女"
    ),
    "male": Words(
        "male, males, men, man, m, h, manner, maenner, mannlich*, homme*, hombre*, varones,"
        " maschi*, uomini, homens, masculin*, mannen, menn, mezczyzni, мужчины, 男"
    ),
    "total": Words(
        "total*, both, both sexes, unisex, persons, all, t, insgesamt, ensemble, ambos, totaal"
    ),
}
SEX = Words("sex, gender, geschlecht, sexe, sexo, sesso, geslacht, kon, plec, пол, 性別")
DEATH_PROBABILITY = Words(
    "q, qx, qy, q x, nqx, 1qx, 1000 q*, death probabilit*, probability of d*, mortality,"
    " sterbewahrscheinlichkeit*, sterbe wahrscheinlichkeit*, quotient*, probabilite de deces,"
    " probabilidad de m*, probabilidades de m*, probabilita di morte, sterftekans*,"
    " dodsrisk*, 死亡率"
)
DEATH_RATE = Words("mx, m x, nmx, death rate*, central rate*, sterberate*, taux de mortalite")
SURVIVORS = Words(
    "lx, l x, ly, survivors, number of lives, uberlebende, survivants, supervivientes"
)
DEATHS = Words("deaths, death count*, dx, sterbefalle, gestorbene, deces, defunciones, decessi")
EXPOSURES = Words("exposure*, population, person years, exposition, bevolkerung")
IMPROVEMENT = Words("improvement*, projection scale")
ABOUT_DEATH = Words("mortality, cso, life")
COHORT = Words("cohort")
