//! The same readings, written in many layouts, languages and encodings, always give the same result or
//! a refusal that names its cause.

use jiff::civil::{Date, date};
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

use crate::check::{meters, zone};
use crate::pack::{gzip, xlsx, zip};

const HOURS: i64 = 30;

/// A language's words for: start, end, import, export, type, value, unit, quality, measured, estimated,
/// gas, time zone and total.
const LANGUAGES: [&str; 11] = [
    "Start time|End time|Consumption|Export|Type|Value|Unit|Quality|Actual|Estimated|Gas|Time zone|Total",
    "Beginn|Ende|Netzbezug|Einspeisung|Art|Messwert|Einheit|Qualität|gemessen|geschätzt|Erdgas|Zeitzone|Summe",
    "Van|Tot|Levering|Teruglevering|Soort|Waarde|Eenheid|Kwaliteit|Gemeten|Geschat|Aardgas|Tijdzone|Totaal",
    "Date de début|Date de fin|Soutirage|Injection|Nature|Valeur|Unité|Qualité|Réelle|Estimée|Gaz|Fuseau horaire|Somme",
    "Fecha inicio|Fecha fin|Consumo|Energía vertida|Tipo|Valor|Unidad|Calidad|Real|Estimada|Gas|Zona horaria|Suma",
    "Início|Fim|Consumo|Injeção|Tipo|Valor|Unidade|Estado|Real|Estimada|Gás|Fuso horário|Total",
    "Inizio|Fine|Prelievo|Immissione|Tipo|Valore|Unità|Stato|Reale|Stimato|Gas|Fuso orario|Totale",
    "Fra dato|Til dato|Forbrug|Leveret til nettet|Type|Mængde|Måleenhed|Kvalitet|Målt|Estimeret|Naturgas|Tidszone|I alt",
    "Fra|Til|Forbruk|Produksjon|Målenavn|Volum|Enhet|Kvalitet|Målt|Beregnet|Fjernvarme|Tidssone|Totalt",
    "Från|Till|Förbrukning|Inmatning|Typ|Värde|Enhet|Status|Uppmätt|Beräknad|Fjärrvärme|Tidszon|Summa",
    "Alkuaika|Loppuaika|Kulutus|Myynti|Tyyppi|Määrä|Yksikkö|Laatu|Mitattu|Arvioitu|Kaukolämpö|Aikavyöhyke|Yhteensä",
];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Shape {
    Columns,
    Kinds,
    Obis,
    Blocks,
}

#[derive(Clone, Debug)]
struct Writing {
    language: &'static str,
    shape: Shape,
    /// `s` writes the start, `e` the end, `b` both, and `r` both in one cell.
    stamps: char,
    format: &'static str,
    is_utc: bool,
    /// The unit, and its number of Wh.
    unit: (&'static str, u32),
    separator: char,
    is_reversed: bool,
    has_total: bool,
    container: u8,
}

/// One hour's import and export in Wh, and whether it is an estimate.
type Hour = (u32, u32, bool);

fn writings() -> impl Strategy<Value = Writing> {
    let shapes = select(vec![
        Shape::Columns,
        Shape::Kinds,
        Shape::Obis,
        Shape::Blocks,
    ]);
    let formats = select(vec![
        "%Y-%m-%dT%H:%M:%S%:z",
        "%Y-%m-%d %H:%M",
        "%d.%m.%Y %H:%M",
        "%d/%m/%Y %H:%M:%S",
    ]);
    let units = select(vec![("kWh", 1_000), ("Wh", 1), ("kW", 1_000)]);
    let marks = (
        select(vec!['s', 'e', 'b', 'r']),
        select(vec![',', ';', '\t']),
    );
    (
        select(LANGUAGES.to_vec()),
        shapes,
        formats,
        units,
        marks,
        any::<[bool; 3]>(),
        0..7_u8,
    )
        .prop_map(
            |(
                language,
                shape,
                format,
                unit,
                (stamps, separator),
                [is_utc, is_reversed, has_total],
                container,
            )| Writing {
                language,
                shape,
                stamps,
                format,
                is_utc,
                unit,
                separator,
                is_reversed,
                has_total,
                container,
            },
        )
}

impl Writing {
    fn word(&self, index: usize) -> &'static str {
        self.language.split('|').nth(index).unwrap()
    }

    fn number(&self, wh: u32) -> String {
        let text = (f64::from(wh) / f64::from(self.unit.1)).to_string();
        if self.separator == ';' {
            text.replace('.', ",")
        } else {
            text
        }
    }

    fn times(&self, start: Timestamp) -> String {
        let zone = if self.is_utc { TimeZone::UTC } else { zone() };
        let [from, to] = [0, 1].map(|hours| {
            (start + SignedDuration::from_hours(hours))
                .to_zoned_datetime(zone.clone())
                .strftime(self.format)
                .to_string()
        });
        self.pick(&from, &to, " - ")
    }

    fn pick(&self, from: &str, to: &str, link: &str) -> String {
        match self.stamps {
            's' => from.into(),
            'e' => to.into(),
            'b' => format!("{from}|{to}"),
            _ => format!("{from}{link}{to}"),
        }
    }

    /// Returns the table, with `|` between its cells.
    fn table(&self, midnight: Timestamp, hours: &[Hour]) -> String {
        let [import, export, kind, value, unit_heading, quality] =
            [2, 3, 4, 5, 6, 7].map(|it| self.word(it));
        let (time, unit) = (self.pick(self.word(0), self.word(1), " - "), self.unit.0);
        let rows = |cells: &dyn Fn(&Hour) -> String| {
            let row = |(hour, it): (i64, &Hour)| {
                format!(
                    "{}|{}|{}\n",
                    self.times(midnight + SignedDuration::from_hours(hour)),
                    cells(it),
                    self.word(8 + usize::from(it.2))
                )
            };
            let mut rows: Vec<_> = (0..).zip(hours).map(row).collect();
            if self.is_reversed {
                rows.reverse();
            }
            rows.concat()
        };
        let kinds = |[import, export, gas]: [&str; 3]| {
            format!(
                "{time}|{kind}|{value}|{unit_heading}|{quality}\n{}{}{}",
                rows(&|it| format!("{import}|{}|{unit}", self.number(it.0))),
                rows(&|it| format!("{export}|{}|{unit}", self.number(it.1))),
                rows(&|_| format!("{gas}|7|{unit}"))
            )
        };
        let block = |name: &str, wh: fn(&Hour) -> u32| {
            format!(
                "{time}|{name} ({unit})|{quality}\n{}\n",
                rows(&|it| self.number(wh(it)))
            )
        };
        let body = match self.shape {
            Shape::Columns => {
                let body = rows(&|it| format!("{}|{}", self.number(it.0), self.number(it.1)));
                let sums = [
                    hours.iter().map(|it| it.0).sum(),
                    hours.iter().map(|it| it.1).sum(),
                ]
                .map(|it| self.number(it));
                let label = if self.is_reversed { self.word(12) } else { "" };
                let total = format!(
                    "{label}{}|{}|{}|\n",
                    if self.stamps == 'b' { "|" } else { "" },
                    sums[0],
                    sums[1]
                );
                format!(
                    "{time}|{import} [{unit}]|{export} [{unit}]|{quality}\n{body}{}",
                    if self.has_total { &total } else { "" }
                )
            }
            Shape::Kinds => kinds([import, export, self.word(10)]),
            Shape::Obis => kinds(["1-1:1.29.0", "1-1:2.29.0", "7-1:3.29.0"]),
            Shape::Blocks => block(import, |it| it.0) + &block(export, |it| it.1),
        };
        if self.is_utc {
            format!("{}|UTC\n\n{body}", self.word(11))
        } else {
            body
        }
    }

    fn file(&self, table: &str) -> Vec<u8> {
        let text = table.replace('|', &self.separator.to_string());
        match self.container {
            0 => format!("\u{feff}{}", text.replace('\n', "\r\n")).into(),
            1 => format!("\u{feff}{text}")
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect(),
            2 => encoding_rs::WINDOWS_1252.encode(&text).0.into(),
            3 => gzip(text.as_bytes()),
            4 => zip(&[("readings.csv", &text)]),
            5 if self.separator == ',' => xlsx(&[("Data", &text)]),
            _ => text.into(),
        }
    }
}

proptest! {
    #![proptest_config(Config { cases: 600, rng_seed: RngSeed::Fixed(1), ..Config::default() })]

    #[test]
    fn every_writing_gives_the_same_readings(
        writing in writings(),
        day in select(vec![date(2025, 1, 15), date(2025, 3, 30), date(2025, 10, 26), date(2025, 6, 4)]),
        hours in prop::collection::vec((0..3_000_u32, 0..3_000_u32, prop::bool::weighted(0.1)), HOURS as usize),
    ) {
        let midnight = Date::to_zoned_datetime(day, zone()).unwrap().timestamp();
        let table = writing.table(midnight, &hours);
        match meters(writing.file(&table), "") {
            Ok(file) => {
                let read = file.meters.values().flatten().map(|it| (it.start, it.seconds, it.energy.0, it.export.0, it.estimated));
                let written = (0..).zip(&hours).map(|(hour, (import, export, estimated))| {
                    (midnight + SignedDuration::from_hours(hour), 3_600, i64::from(*import) - i64::from(*export), i64::from(*export), *estimated)
                });
                prop_assert!(read.eq(written), "{:?}\n{table}", file.notes);
            }
            // Only 4 and 5 June can also be read as April and May.
            Err(error) => prop_assert!(
                day.month() == 6 && writing.format.contains('/') && error.to_string().contains("--date-order"),
                "{error}\n{table}"
            ),
        }
    }
}
