//! The `[sharing]` and `[[contract]]` tables.

use std::collections::{BTreeMap, BTreeSet};

use wattcommons_formats::Quantity;
use wattcommons_model::sharing::{
    AllocationKey, Contract, MemberList, MemberTerms, OwnContract, PeakCharge, Sharing,
    SharingPrice, SharingTerms,
};
use wattcommons_model::{Day, HouseholdId, Rate, Terms, limits};

use crate::document::{KeyPosition, TablePosition};
use crate::error::InputError;
use crate::rates::{rate_range, rates, read_rate};
use crate::series::{SeriesFiles, WrittenSeries};
use crate::table::{TomlTable, TomlValue, nearest};

/// Shares may miss their sum by this much, so that a third can be written as 0.3333.
const SHARES_LEEWAY: f64 = 2e-4;
const KEYS: &[&str] = &[
    "key",
    "price",
    "fee",
    "shares",
    "factors",
    "no_agent",
    "flatten_percent",
    "monthly_peak",
];

/// The terms of sharing as written, for any date.
#[derive(Debug)]
pub(crate) struct WrittenSharing {
    key: AllocationKey,
    price: WrittenPrice,
    fee: Option<WrittenSeries>,
    flatten: Rate,
    home_peak: Option<PeakCharge>,
    community_peak: Option<PeakCharge>,
    contracts: Vec<WrittenContract>,
    homes: BTreeMap<HouseholdId, MemberTerms>,
    /// Where each home is first named.
    named: BTreeMap<HouseholdId, KeyPosition>,
    /// The `[sharing]` table, or `[tariff]` in a file without it.
    place: TablePosition,
}

#[derive(Debug)]
enum WrittenPrice {
    Mid,
    Market,
    Series(WrittenSeries),
}

#[derive(Debug)]
struct WrittenContract {
    price: WrittenSeries,
    export_price: WrittenSeries,
    peak: Option<PeakCharge>,
}

impl WrittenSharing {
    pub fn read(top: &TomlTable<'_>, tariff: &TomlTable<'_>) -> Result<Self, InputError> {
        let mut sharing = Self {
            key: AllocationKey::default(),
            price: WrittenPrice::Mid,
            fee: None,
            flatten: Rate(0),
            home_peak: tariff.optional("monthly_peak", read_peak)?,
            community_peak: None,
            contracts: Vec::new(),
            homes: BTreeMap::new(),
            named: BTreeMap::new(),
            place: tariff.place.clone(),
        };
        if let Some(value) = top.get("sharing") {
            let table = value.table("a table, headed [sharing]")?;
            sharing.read_rules(&table.called("[sharing]").with_keys(KEYS)?)?;
        }
        if let Some(value) = top.get("contract") {
            let tables =
                value.items("a list of tables, each headed [[contract]] in double brackets")?;
            if tables.len() > limits::CONTRACTS {
                return Err(value.fault(format_args!(
                    "may appear at most {} times: list homes with the same prices in one",
                    limits::CONTRACTS
                )));
            }
            tables
                .into_iter()
                .try_for_each(|it| sharing.read_contract(it))?;
        }
        Ok(sharing)
    }

    pub fn on(&self, day: &Day, files: &SeriesFiles) -> Result<Sharing, InputError> {
        let contract = |it: &WrittenContract| {
            Ok(OwnContract {
                price: rates(&it.price, day, files)?,
                export_price: rates(&it.export_price, day, files)?,
                peak: it.peak,
            })
        };
        let fee = |fee: f64| Rate::from_f64(fee).filter(|fee| fee.0 >= 0);
        Ok(Sharing {
            key: self.key,
            price: match &self.price {
                WrittenPrice::Mid => SharingPrice::Mid,
                WrittenPrice::Market => SharingPrice::Market,
                WrittenPrice::Series(series) => SharingPrice::Fixed(rates(series, day, files)?),
            },
            fee: match &self.fee {
                Some(series) => series.converted(day, files, fee, || rate_range(0.0))?,
                None => vec![Rate(0); day.slots()],
            },
            flatten: self.flatten,
            home_peak: self.home_peak,
            community_peak: self.community_peak,
            members: MemberList {
                contracts: self
                    .contracts
                    .iter()
                    .map(contract)
                    .collect::<Result<_, _>>()?,
                homes: self.homes.clone(),
            },
        })
    }

    pub fn check_homes(&self, known: &BTreeSet<&HouseholdId>) -> Result<(), InputError> {
        let Some((id, key)) = self.named.iter().find(|(id, _)| !known.contains(id)) else {
            return Ok(());
        };
        let names: Vec<&str> = known.iter().map(|id| id.as_str()).collect();
        let fix = nearest(id.as_str(), &names).map_or_else(
            || "check the id, or add the home to the community".to_owned(),
            |name| format!("did you mean {name:?}?"),
        );
        Err(key.fault(format_args!(
            "names {:?}, which is no household: {fix}",
            id.as_str()
        )))
    }

    /// Returns the warnings for prices that are implausible, or at which sharing can harm a member.
    pub fn doubts(&self, terms: &Terms) -> Vec<InputError> {
        let Some(sharing) = terms.sharing() else {
            return Vec::new();
        };
        let (day, currency) = (&terms.day, Some(terms.currency.as_str()));
        let mut doubts = Vec::from_iter(self.harm(sharing, sharing.common, "[tariff]"));
        let own = sharing.rules.members.contracts.iter().zip(&self.contracts);
        for (number, (own, written)) in (1..).zip(own) {
            doubts.extend(self.harm(sharing, own.view(), &format!("contract {number}")));
            doubts.extend(written.price.price_doubts(day, currency, true));
            doubts.extend(written.export_price.price_doubts(day, currency, false));
        }
        doubts.extend(
            self.fee
                .iter()
                .flat_map(|it| it.price_doubts(day, currency, false)),
        );
        doubts
    }

    fn harm(
        &self,
        sharing: SharingTerms<'_>,
        contract: Contract<'_>,
        name: &str,
    ) -> Option<InputError> {
        let (slot, price) = sharing.first_harm(contract)?;
        let low = contract.export_price[slot].to_f64();
        let high = Rate(contract.price[slot].0 - sharing.rules.fee[slot].0).to_f64();
        let fix = match low <= high {
            true => format!("choose a price from {low} to {high}"),
            false => "no price helps there, so check `fee` and the two prices".to_owned(),
        };
        Some(self.place.fault(format_args!(
            "the sharing price can be {} at {}, when {name} pays {low} for an export and asks {high} for an import less the fee. Outside those two, a member can pay more than alone: {fix}",
            price.to_f64(),
            sharing.terms.day.stamp(slot),
        )))
    }

    fn read_rules(&mut self, table: &TomlTable<'_>) -> Result<(), InputError> {
        let keys = AllocationKey::ALL.map(|key| (key.name(), key));
        self.place = table.place.clone();
        self.key = table
            .optional("key", |it| it.one_of(&keys))?
            .unwrap_or_default();
        self.price = table
            .optional("price", read_price)?
            .unwrap_or(WrittenPrice::Mid);
        self.fee = table.optional("fee", |it| WrittenSeries::read(it, Quantity::Price))?;
        self.community_peak = table.optional("monthly_peak", read_peak)?;
        if let Some(value) = table.get("flatten_percent") {
            let share = Rate::from_f64(value.number()? / 100.0);
            let share = share.filter(|it| (Rate(0)..=Rate::ONE).contains(it));
            self.flatten = share.ok_or_else(|| value.expected("from 0 to 100"))?;
        }
        match (self.key.has_shares(), table.get("shares")) {
            (true, Some(shares)) => self.read_shares(shares)?,
            (true, None) => {
                return Err(table.place.key("shares").fault(format_args!(
                    "is missing, and the key \"{}\" needs it: add it, as in `shares = {{ flat-1 = 0.4, flat-2 = 0.6 }}`, or use \"pro-rata\"",
                    self.key
                )));
            }
            (false, _) => table.refuse(
                "shares",
                &format!("has no meaning under the key \"{}\": remove it, or use a key such as \"static\"", self.key),
            )?,
        }
        if let Some(factors) = table.get("factors") {
            for (id, value) in factors.entries("a table such as { flat-1 = 50 }")? {
                let percent = value.whole().ok().filter(|it| (1..=100).contains(it));
                let wanted = format!("a whole percentage from 1 to 100 for {id:?}");
                self.home(id, value)?.percent =
                    percent.ok_or_else(|| value.expected(wanted))? as u8;
            }
        }
        if let Some(homes) = table.get("no_agent") {
            for value in homes.items("a list of households such as [\"flat-1\"]")? {
                self.home(value.label()?, value)?.has_agent = false;
            }
        }
        Ok(())
    }

    fn read_shares(&mut self, shares: TomlValue<'_>) -> Result<(), InputError> {
        let mut sum = 0.0;
        for (id, value) in shares.entries("a table such as { flat-1 = 0.4, flat-2 = 0.6 }")? {
            let share = value.number()?;
            if !(0.0..=1.0).contains(&share) {
                return Err(
                    value.expected(format_args!("from 0 to 1 for {id:?}: write 25% as 0.25"))
                );
            }
            self.home(id, value)?.share =
                (share * f64::from(MemberTerms::WHOLE_SHARE)).round() as u32;
            sum += share;
        }
        if (sum - 1.0).abs() > SHARES_LEEWAY {
            let (shown, gap) = (
                (sum * 1e6).round() / 1e6,
                ((sum - 1.0).abs() * 1e6).round() / 1e6,
            );
            let fix = if sum < 1.0 { "add" } else { "take away" };
            return Err(shares.fault(format_args!(
                "adds up to {shown}, but must add up to 1: {fix} {gap}"
            )));
        }
        Ok(())
    }

    fn read_contract(&mut self, value: TomlValue<'_>) -> Result<(), InputError> {
        let position = self.contracts.len();
        let table = (value.table("a table, headed [[contract]]")?)
            .called(format_args!("contract {}", position + 1))
            .with_keys(&["homes", "price", "export_price", "monthly_peak"])?;
        let homes = table.need("homes", "[\"flat-1\"]")?;
        for value in homes.items("a list of households such as [\"flat-1\"]")? {
            let id = value.label()?;
            if let Some(first) = self.home(id, value)?.contract.replace(position) {
                return Err(value.fault(format_args!(
                    "names {id:?}, which contract {} has already: give a home one contract",
                    first + 1
                )));
            }
        }
        let price = |key, example| WrittenSeries::read(table.need(key, example)?, Quantity::Price);
        self.contracts.push(WrittenContract {
            price: price("price", "0.3")?,
            export_price: price("export_price", "0.08")?,
            peak: table.optional("monthly_peak", read_peak)?,
        });
        Ok(())
    }

    /// Returns the terms of the home that is named at `value`.
    fn home(&mut self, id: &str, value: TomlValue<'_>) -> Result<&mut MemberTerms, InputError> {
        let id: HouseholdId = id.parse().map_err(|invalid| {
            value.fault(format_args!("names {id:?}, but a household's {invalid}"))
        })?;
        if self.homes.len() >= limits::HOUSEHOLDS && !self.homes.contains_key(&id) {
            return Err(value.fault(crate::household::too_many()));
        }
        self.named.entry(id.clone()).or_insert_with(|| value.key());
        Ok(self.homes.entry(id).or_default())
    }
}

fn read_price(value: TomlValue<'_>) -> Result<WrittenPrice, InputError> {
    let names = ["mid", "market"];
    match value.raw().as_str() {
        Some("mid") => Ok(WrittenPrice::Mid),
        Some("market") => Ok(WrittenPrice::Market),
        Some(text) if !text.contains(['.', '/']) && nearest(text, &names).is_some() => {
            Err(value.expected("\"mid\", \"market\", a number or another series"))
        }
        _ => WrittenSeries::read(value, Quantity::Price).map(WrittenPrice::Series),
    }
}

fn read_peak(value: TomlValue<'_>) -> Result<PeakCharge, InputError> {
    let table = value.table("a table such as { per_kw = 4, min_kw = 2.5 }")?;
    let table = table.with_keys(&["per_kw", "min_kw"])?;
    let watts = |value: TomlValue<'_>| {
        let (kw, most) = (value.number()?, (limits::FEEDER_W / 1_000) as f64);
        let watts = (0.0..=most)
            .contains(&kw)
            .then(|| (kw * 1e3).round() as u64);
        watts.ok_or_else(|| value.expected(format_args!("from 0 to {most}")))
    };
    Ok(PeakCharge {
        per_kw: read_rate(table.need("per_kw", "4")?)?,
        least_w: table.optional("min_kw", watts)?.unwrap_or(0),
    })
}
