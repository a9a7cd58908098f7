//! The `[tariff]`, `[market]` and `[settlement]` tables.

use wattcommons_formats::Quantity;
use wattcommons_model::{
    Billing, Charge, Day, Invalid, MarketTerms, Mechanism, Money, Penalty, PriceBasis, Rate,
    SettlementRules, Tariff, Terms, TurnOrder,
};

use crate::document::TablePosition;
use crate::error::InputError;
use crate::rates::{rates, read_rate};
use crate::series::{SeriesFiles, WrittenSeries};
use crate::sharing::WrittenSharing;
use crate::table::{TomlTable, TomlValue};

/// The terms as written, for any date.
#[derive(Debug)]
pub(crate) struct WrittenTerms {
    pub currency: Option<String>,
    tariff: Option<WrittenTariff>,
    market: MarketTerms,
    rules: SettlementRules,
    top: TablePosition,
    /// The positions of the tables that were read, so that a key that the model refuses can be
    /// traced to its line.
    tables: Vec<TablePosition>,
}

#[derive(Debug)]
struct WrittenTariff {
    price: WrittenSeries,
    export_price: Option<WrittenSeries>,
    charge: WrittenCharge,
}

#[derive(Debug)]
enum WrittenCharge {
    Slope(WrittenSeries),
    Peak(Rate),
    Sharing(Box<WrittenSharing>),
}

#[derive(Clone, Copy, PartialEq)]
enum TariffKind {
    Retail,
    Quadratic,
    Peak,
}

const MARKET_KEYS: &[&str] = &[
    "mechanism",
    "billing",
    "epsilon",
    "order",
    "wave",
    "max_rounds",
    "warm_up",
    "max_probes",
    "feeder_kw",
    "price_cap",
    "flat_price",
];

impl WrittenTerms {
    pub fn read(top: &TomlTable<'_>) -> Result<Self, InputError> {
        let section = |name: &'static str, keys: &[&'static str]| {
            top.optional(name, |value| {
                value
                    .table(&format!("a table, headed [{name}]"))?
                    .called(format_args!("[{name}]"))
                    .with_keys(keys)
            })
        };
        let tariff = section(
            "tariff",
            &[
                "kind",
                "price",
                "export_price",
                "slope",
                "peak_per_kw",
                "monthly_peak",
            ],
        )?;
        let market = section("market", MARKET_KEYS)?;
        let rules = section("settlement", &["prices", "penalty"])?;
        let written = tariff.as_ref().map(|it| read_tariff(it, top)).transpose()?;
        let is_retail = written.as_ref().is_some_and(|it| it.sharing().is_some());
        let usual = MarketTerms {
            billing: if is_retail {
                Billing::Sharing
            } else {
                Billing::default()
            },
            ..MarketTerms::default()
        };
        if is_retail {
            top.refuse("tender", "buys one supply for the whole community, so it cannot take a retail tariff, on which each home keeps its own supplier: remove it, or use `kind = \"quadratic\"`")?;
            top.refuse("settlement", "has no meaning under sharing, whose bills follow the meters alone and have no penalty: remove it")?;
        } else if written.is_some() {
            for key in ["sharing", "contract"] {
                top.refuse(key, "needs homes with their own suppliers: use `kind = \"retail\"` in [tariff], or remove it")?;
            }
        }
        Ok(Self {
            currency: top
                .optional("currency", TomlValue::text)?
                .map(str::to_owned),
            tariff: written,
            market: market
                .as_ref()
                .map_or(Ok(usual.clone()), |table| read_market(table, usual))?,
            rules: rules
                .as_ref()
                .map_or(Ok(SettlementRules::default()), read_rules)?,
            top: top.place.clone(),
            tables: [tariff, market, rules]
                .into_iter()
                .flatten()
                .map(|table| table.place)
                .collect(),
        })
    }

    pub fn on(&self, day: &Day, files: &SeriesFiles) -> Result<Terms, InputError> {
        let tariff = self.tariff.as_ref().ok_or_else(|| {
            self.top.fault(
                "[tariff] is missing: add it, with `kind = \"retail\"`, `price` and `export_price`",
            )
        })?;
        let currency = self.currency.clone().ok_or_else(|| {
            let key = self.top.key("currency");
            key.fault("is missing: add it, as in `currency = \"EUR\"`")
        })?;
        let rates = |series: &WrittenSeries| rates(series, day, files);
        let terms = Terms {
            day: day.clone(),
            currency,
            tariff: Tariff {
                price: rates(&tariff.price)?,
                export_price: tariff.export_price.as_ref().map(rates).transpose()?,
                charge: match &tariff.charge {
                    WrittenCharge::Slope(slope) => Charge::Quadratic {
                        slope: rates(slope)?,
                    },
                    WrittenCharge::Peak(per_kw) => Charge::Peak { per_kw: *per_kw },
                    WrittenCharge::Sharing(it) => Charge::Sharing(Box::new(it.on(day, files)?)),
                },
            },
            market: self.market.clone(),
            settlement: self.rules,
        };
        terms.check().map_err(|invalid| self.locate(invalid))?;
        Ok(terms)
    }

    pub fn sharing(&self) -> Option<&WrittenSharing> {
        self.tariff.as_ref()?.sharing()
    }

    /// Returns the warnings for the tariff's prices, and for rules that reward a false declaration.
    pub fn doubts(&self, terms: &Terms) -> Vec<InputError> {
        let day = &terms.day;
        let (Some(tariff), currency) = (&self.tariff, self.currency.as_deref()) else {
            return Vec::new();
        };
        let exports = tariff
            .export_price
            .iter()
            .flat_map(|it| it.price_doubts(day, currency, false));
        tariff
            .price
            .price_doubts(day, currency, true)
            .into_iter()
            .chain(exports)
            .chain(self.sharing().into_iter().flat_map(|it| it.doubts(terms)))
            .chain(weakness(terms).map(|invalid| self.locate(invalid)))
            .collect()
    }

    fn locate(&self, invalid: Invalid) -> InputError {
        match self.tables.iter().find(|table| table.has(invalid.key)) {
            Some(table) => table.invalid(invalid),
            None if self.top.has(invalid.key) => self.top.invalid(invalid),
            None => self.top.fault(format_args!(
                "[market] leaves `{}` at its default, so it {}",
                invalid.key, invalid.problem
            )),
        }
    }
}

impl WrittenTariff {
    fn sharing(&self) -> Option<&WrittenSharing> {
        match &self.charge {
            WrittenCharge::Sharing(sharing) => Some(sharing),
            _ => None,
        }
    }
}

/// Returns what is known to go wrong under these terms, which stay allowed because files have them.
fn weakness(terms: &Terms) -> Option<Invalid> {
    let tariff = &terms.tariff;
    let has_two_prices = tariff
        .export_price
        .as_ref()
        .is_some_and(|it| *it != tariff.price);
    match (terms.market.billing, terms.market.mechanism) {
        (Billing::Pts, Mechanism::BestResponse) if has_two_prices => Some(Invalid::new(
            "export_price",
            "makes the price under \"pts\" jump where the community starts to export. The game may then find no equilibrium, and a home can lower its bill by declaring too little. Homes that keep their own suppliers should use `kind = \"retail\"` and sharing, which has neither fault",
        )),
        (Billing::PtcFixed, _) => Some(Invalid::new(
            "billing",
            "is \"ptc-fixed\", under which a home that declares half its needs pays about half, and only the audit can show it. Bills under \"ptc\" and \"sharing\" follow the meters",
        )),
        _ => None,
    }
}

fn read_tariff(table: &TomlTable<'_>, top: &TomlTable<'_>) -> Result<WrittenTariff, InputError> {
    let kind = table.need("kind", "\"retail\"")?.one_of(&[
        ("retail", TariffKind::Retail),
        ("quadratic", TariffKind::Quadratic),
        ("peak", TariffKind::Peak),
    ])?;
    if kind != TariffKind::Retail {
        table.refuse(
            "monthly_peak",
            "needs `kind = \"retail\"`: use that, or remove this key",
        )?;
    }
    let charge = if kind == TariffKind::Retail {
        table.refuse("slope", "has no meaning in a retail tariff: remove it. For a flatter load, set `flatten_percent` in [sharing]")?;
        table.refuse(
            "peak_per_kw",
            "has no meaning in a retail tariff: use `monthly_peak = { per_kw = 4 }`",
        )?;
        table.need("export_price", "0.08")?;
        WrittenCharge::Sharing(Box::new(WrittenSharing::read(top, table)?))
    } else if kind == TariffKind::Peak {
        table.refuse(
            "slope",
            "has no meaning in a peak tariff: remove it, or use `kind = \"quadratic\"`",
        )?;
        WrittenCharge::Peak(read_rate(table.need("peak_per_kw", "1.0")?)?)
    } else {
        table.refuse(
            "peak_per_kw",
            "has no meaning in a quadratic tariff: remove it, or use `kind = \"peak\"`",
        )?;
        WrittenCharge::Slope(WrittenSeries::read(
            table.need("slope", "0.004")?,
            Quantity::Other,
        )?)
    };
    Ok(WrittenTariff {
        price: WrittenSeries::read(table.need("price", "0.2")?, Quantity::Price)?,
        export_price: table.optional("export_price", |value| {
            WrittenSeries::read(value, Quantity::Price)
        })?,
        charge,
    })
}

fn read_market(table: &TomlTable<'_>, default: MarketTerms) -> Result<MarketTerms, InputError> {
    let mechanisms = Mechanism::ALL.map(|mechanism| (mechanism.name(), mechanism));
    let billings = [
        ("pts", Billing::Pts),
        ("ptc", Billing::Ptc),
        ("ptc-fixed", Billing::PtcFixed),
        ("sharing", Billing::Sharing),
    ];
    let orders = [
        ("shuffled", TurnOrder::Shuffled),
        ("fixed", TurnOrder::Fixed),
    ];
    let money = |value: TomlValue<'_>| {
        Money::from_f64(value.number()?).ok_or_else(|| value.expected("an amount such as 0.001"))
    };
    // No range is checked here, because the model later refuses a limit that comes out as zero or
    // too large.
    let watts = |value: TomlValue<'_>| Ok((value.number()? * 1e3).round() as u64);
    let mechanism = table.optional("mechanism", |value| value.one_of(&mechanisms))?;
    let mechanism = mechanism.unwrap_or(default.mechanism);
    if mechanism != Mechanism::OneShot {
        let problem = "is what a home pays to opt out of a one-shot market: remove it, or use `mechanism = \"one-shot\"`";
        table.refuse("flat_price", problem)?;
    }
    Ok(MarketTerms {
        mechanism,
        billing: table
            .optional("billing", |value| value.one_of(&billings))?
            .unwrap_or(default.billing),
        epsilon: table.optional("epsilon", money)?.unwrap_or(default.epsilon),
        order: table
            .optional("order", |value| value.one_of(&orders))?
            .unwrap_or(default.order),
        wave: table.optional("wave", TomlValue::whole)?,
        max_rounds: table
            .optional("max_rounds", TomlValue::whole)?
            .unwrap_or(default.max_rounds),
        warm_up: table
            .optional("warm_up", TomlValue::flag)?
            .unwrap_or(default.warm_up),
        max_probes: table
            .optional("max_probes", TomlValue::whole)?
            .unwrap_or(default.max_probes),
        feeder_w: table.optional("feeder_kw", watts)?,
        price_cap: table.optional("price_cap", read_rate)?,
        flat_price: table.optional("flat_price", read_rate)?,
    })
}

fn read_rules(table: &TomlTable<'_>) -> Result<SettlementRules, InputError> {
    let bases = [
        ("ex-ante", PriceBasis::ExAnte),
        ("ex-post", PriceBasis::ExPost),
    ];
    Ok(SettlementRules {
        prices: table
            .optional("prices", |value| value.one_of(&bases))?
            .unwrap_or_default(),
        penalty: table.optional("penalty", read_penalty)?.unwrap_or_default(),
    })
}

fn read_penalty(value: TomlValue<'_>) -> Result<Penalty, InputError> {
    type PenaltyReader = fn(&TomlTable<'_>) -> Result<Penalty, InputError>;
    let rules: [(&str, PenaltyReader); 4] = [
        ("proportional", |table| {
            let rate = table.optional("rate", read_rate)?;
            Ok(rate.map_or_else(Penalty::default, Penalty::Proportional))
        }),
        ("quadratic", |table| {
            read_rate(table.need("rate", "0.1")?).map(Penalty::Quadratic)
        }),
        ("absolute", |table| {
            read_rate(table.need("rate", "0.05")?).map(Penalty::Absolute)
        }),
        ("none", |table| {
            if table.optional("rate", read_rate)?.unwrap_or_default() != Rate(0) {
                table.refuse("rate", "has no meaning with `rule = \"none\"`: remove it")?;
            }
            Ok(Penalty::None)
        }),
    ];
    let table = value
        .table("a table such as { rule = \"proportional\", rate = 2 }")?
        .with_keys(&["rule", "rate"])?;
    let rule = table.need("rule", "\"proportional\"")?;
    if let Some(lie) = rule.raw().as_str().and_then(lie_invited_by) {
        return Err(rule.fault(format_args!(
            "names a rule that invites lying: under it a home pays least by declaring {lie}. \
             It is for `wattcommons study penalties` only. \
             Use \"proportional\", \"quadratic\" (C5), \"absolute\" (C6) or \"none\" (C1)"
        )));
    }
    rule.one_of(&rules)?(&table)
}

/// Returns the lie that a penalty rule invites, for those rules of Parrado-Duque and others that no
/// market may use.
fn lie_invited_by(rule: &str) -> Option<&'static str> {
    match rule {
        "C2" | "c2" => Some("as much as it can"),
        "C3" | "c3" => Some("nothing"),
        "C4" | "c4" => Some("less than it uses"),
        _ => None,
    }
}
