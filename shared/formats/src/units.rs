//! Units of energy, price and temperature, as headings and options spell them.

use crate::words::{Term, Words};

/// A unit of energy or of mean power.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct EnergyUnit {
    pub name: &'static str,
    /// The number of Wh or W in one of this unit.
    pub scale: f64,
    pub is_power: bool,
}

/// A conversion into the model's unit, as `value * times / over + plus`. The divisor is kept apart
/// because dividing by 1,000 gives the nearest number to the decimal, which multiplying by 0.001
/// does not.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Conversion {
    times: f64,
    over: f64,
    plus: f64,
}

impl EnergyUnit {
    pub const WH: Self = Self::new("Wh", 1.0, false);
    pub const KWH: Self = Self::new("kWh", 1e3, false);
    const ALL: [Self; 6] = [
        Self::WH,
        Self::KWH,
        Self::new("MWh", 1e6, false),
        Self::new("W", 1.0, true),
        Self::new("kW", 1e3, true),
        Self::new("MW", 1e6, true),
    ];

    /// The unit that is the whole of a text, such as "kWh", "[kWh]" or "kW h".
    pub fn named(text: &str) -> Option<Self> {
        Self::of_word(text).or_else(|| Self::of_word(Words::of(text).as_str()))
    }

    /// The last unit among the words.
    pub fn among(words: &Words) -> Option<Self> {
        words.iter().rev().find_map(Self::of_word)
    }

    fn of_word(name: &str) -> Option<Self> {
        let name = match name.to_ascii_lowercase().as_str() {
            "watt" | "watts" => "W",
            // A suffix marks electric energy, as opposed to heat.
            "kwhe" | "kwhel" | "kilowattstunden" => "kWh",
            "mwhe" | "mwhel" | "megawattstunde" => "MWh",
            _ => name,
        };
        Self::ALL
            .into_iter()
            .find(|unit| unit.name.eq_ignore_ascii_case(name))
    }

    const fn new(name: &'static str, scale: f64, is_power: bool) -> Self {
        Self {
            name,
            scale,
            is_power,
        }
    }
}

impl Conversion {
    pub const NONE: Self = Self::over(1.0);

    /// Returns the conversion to currency for each kWh, from a unit such as "EUR/MWh",
    /// "eur_per_mwh" or "ct/kWh".
    pub fn of_price(text: &str) -> Option<Self> {
        let words = Words::of(text);
        let hundredths = text.contains('¢') || text.contains("c€") || words.has(Term::Hundredth);
        let per = (words.iter().filter_map(EnergyUnit::of_word)).rfind(|unit| !unit.is_power);
        let kwh = per
            .map(|unit| unit.scale / 1e3)
            .or(hundredths.then_some(1.0))?;
        Some(Self::over(if hundredths { kwh * 100.0 } else { kwh }))
    }

    /// Returns the conversion to degrees Celsius from the unit that `text` names.
    pub fn of_temperature(text: &str) -> Option<Self> {
        Words::of(text).iter().rev().find_map(|word| match word {
            "c" | "degc" | "celsius" => Some(Self::NONE),
            "f" | "degf" | "fahrenheit" => Some(Self {
                times: 5.0,
                over: 9.0,
                plus: -160.0 / 9.0,
            }),
            "k" | "kelvin" => Some(Self {
                plus: -273.15,
                ..Self::NONE
            }),
            _ => None,
        })
    }

    /// Returns the conversion to kW from the unit that `text` names.
    pub fn of_power(text: &str) -> Option<Self> {
        let unit = EnergyUnit::among(&Words::of(text)).filter(|unit| unit.is_power)?;
        Some(Self::over(1e3 / unit.scale))
    }

    /// Returns the conversion to W/m², from a unit such as "W/m²" or "kW/m2".
    pub fn of_irradiance(text: &str) -> Option<Self> {
        Some(Self::over(Self::of_power(text)?.over / 1e3))
    }

    pub fn apply(self, value: f64) -> f64 {
        value * self.times / self.over + self.plus
    }

    const fn over(over: f64) -> Self {
        Self {
            times: 1.0,
            over,
            plus: 0.0,
        }
    }
}

/// Currencies by their ISO codes, in groups by roughly how many of each make a euro.
const CURRENCIES: [(&str, f64); 5] = [
    ("eur|usd|gbp|chf|aud|nzd|cad|bgn|sgd", 1.0),
    ("pln|ron|brl|dkk|nok|sek|cny", 10.0),
    ("czk|mxn|zar|uah", 30.0),
    ("inr|rsd|jpy|isk", 150.0),
    ("huf|krw", 1_000.0),
];

/// Returns the ISO code of the currency that a heading or unit names. `$` and `kr` give `None`,
/// because each could be several currencies.
pub fn currency(text: &str) -> Option<String> {
    let words = Words::of(&text.replace('€', " eur ").replace('£', " gbp "));
    let code = words.iter().find(|word| per_euro(word).is_some());
    code.map(str::to_uppercase)
}

/// Returns a price for a kWh that is far above what any home pays. It is in euros if no currency is
/// given, and `None` for a currency whose worth is not known.
pub fn implausible_price(currency: Option<&str>) -> Option<f64> {
    const EUROS: f64 = 5.0;
    Some(EUROS * currency.map_or(Some(1.0), per_euro)?)
}

/// Says what is wrong with a price for a kWh that was probably typed in cents.
pub fn doubt_of_price(price: f64, currency: Option<&str>) -> Option<String> {
    (price.abs() > implausible_price(currency)?).then(|| {
        format!(
            "is {price} {} for a kWh, which is far above any retail price. If that is in cents, write {}",
            currency.unwrap_or_default(),
            (price * 1e7).round() / 1e9
        )
    })
}

fn per_euro(code: &str) -> Option<f64> {
    let has = |codes: &str| codes.split('|').any(|it| it.eq_ignore_ascii_case(code));
    CURRENCIES
        .iter()
        .find(|(codes, _)| has(codes))
        .map(|(_, worth)| *worth)
}
