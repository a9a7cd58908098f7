//! The community that every schedule plays: four homes for two days, with state that carries over.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::Result;
use household_agent::Homes;
use jiff::Timestamp;
use jiff::civil::{Date, date};
use market_operator::{DayInputs, TradeTrigger};
use wattcommons_books::{MeterSource, MeterUpload};
use wattcommons_community::Community;
use wattcommons_devices::Home;
use wattcommons_formats::Mapping;
use wattcommons_market::{Game, Market};
use wattcommons_model::{Day, HouseholdId, Rate, Terms, Wh};
use wattcommons_protocol::{
    Author, CallGoal, CallRule, CallTerms, Keyring, LIVE_VERSION, PartyListing, PlanUpdate, Signed,
    Signer, TradeRequest, TradeTerms,
};

use crate::support::Scratch;

pub const NAME: &str = "Simulated";
pub const DATES: [Date; 2] = [date(2026, 6, 1), date(2026, 6, 2)];

const FILE: &str = r#"name = "Simulated"
time_zone = "UTC"
currency = "EUR"
slot_minutes = 240
tariff = { kind = "quadratic", price = 0.1, slope = 0.02 }
market = { wave = 2, max_probes = 2 }

[[household]]
id = "a"
device = [{ kind = "ev", power_kw = 2, energy_kwh = 16, from = "16:00", to = "08:00" }]

[[household]]
id = "b"
device = [{ kind = "appliance", power_kw = 2, minutes = 300, from = "00:00", to = "24:00" }]

[[household]]
id = "c"
device = [{ kind = "battery", capacity_kwh = 6, power_kw = 1, efficiency = 0.95, initial_kwh = 3, min_kwh = 0 }]

[[household]]
id = "d"
device = [{ kind = "choice", options_kwh = [[5, 1, 1, 1, 6, 1], [1, 5, 1, 6, 1, 1], [1, 1, 5, 1, 1, 6]] }]
"#;

#[derive(Clone)]
pub struct Town {
    community: Arc<Community>,
    pub operator: Signer,
    pub settlement: Signer,
    pub homes: BTreeMap<HouseholdId, Signer>,
}

impl Town {
    pub fn new() -> Self {
        Self::of(FILE)
    }

    /// Returns the town under another mechanism, with more `keys` in `[market]`. Every home
    /// consents to disclosing its responses.
    pub fn under(mechanism: &str, keys: &str) -> Self {
        let market = format!("market = {{ mechanism = \"{mechanism}\", {keys}");
        let consent = "[[household]]\ndisclose = [\"stackelberg\", \"reverse-stackelberg\"]";
        Self::of(&(FILE.replace("market = {", &market)).replace("[[household]]", consent))
    }

    /// Returns the town on retail contracts, with a roof whose surplus the others can take.
    pub fn sharing() -> Self {
        let terms = "tariff = { kind = \"retail\", price = { sum = [0.3, [{ from = \"16:00\", to = \"20:00\", value = 0.1 }]] }, export_price = 0.08 }\n\
                     sharing = { price = 0.19, fee = 0.01, flatten_percent = 5 }\n\
                     contract = [{ homes = [\"b\"], price = 0.35, export_price = 0.05 }]";
        let (head, rest) = FILE.split_once("tariff = ").unwrap();
        let rest = rest.split_once('\n').unwrap().1;
        let roof = "[[5, 1, -6, -9, 6, 1], [1, 5, -9, -6, 1, 6]] }]\n#";
        Self::of(&format!("{head}{terms}\n{}", rest.replace("[[5,", roof)))
    }

    fn of(file: &str) -> Self {
        let scratch = Scratch::new();
        scratch.write("town.toml", file);
        let community = Community::load(&scratch.path("town.toml")).unwrap();
        let ids = community.members().unwrap().into_iter().map(|it| it.id);
        Self {
            homes: ids.map(|id| (id, Signer::generate())).collect(),
            community: Arc::new(community),
            operator: Signer::generate(),
            settlement: Signer::generate(),
        }
    }

    /// The homes' readings for a day, as one meter file.
    pub fn readings(&self, date: Date, homes: &[&str]) -> MeterUpload {
        let rows = homes.iter().flat_map(|id| {
            (0..6).map(move |slot| format!("{date}T{:02}:00:00Z,{id},1.{slot}\n", slot * 4))
        });
        let text = format!("timestamp,household,kwh\n{}", rows.collect::<String>());
        MeterUpload::of(vec![MeterSource::new(
            "readings",
            text.into(),
            &Mapping::default(),
        )])
    }

    /// The plans for the first day that a home changes to, in order, each as its agent would sign it.
    pub fn changed_plans(&self, id: &HouseholdId) -> [Signed<PlanUpdate>; 2] {
        [2, 4].map(|slot| {
            let mut shift = vec![Wh(0); 6];
            (shift[slot], shift[5]) = (Wh(300), Wh(-300));
            let update = PlanUpdate {
                version: LIVE_VERSION,
                community: NAME.into(),
                date: DATES[0],
                household: id.clone(),
                slot,
                load: vec![Wh(1_000); 6 - slot],
                shift,
            };
            Signed::new(update, &self.homes[id])
        })
    }

    pub fn author(&self) -> Author {
        Author {
            community: NAME.into(),
            signer: self.settlement.clone(),
            endorsements: Vec::new(),
        }
    }
}

impl Homes for Town {
    fn home(&self, id: &HouseholdId, day: &Day) -> Result<Home> {
        Ok(self.community.home(id, day.date())?)
    }
}

impl DayInputs for Town {
    fn terms(&self, date: Date) -> Result<Terms> {
        Ok(self.community.terms(date)?)
    }

    fn outdoor_c(&self, date: Date) -> Result<Option<Vec<f64>>> {
        Ok(self.community.outdoor_c(date)?)
    }

    fn members(&self) -> Result<BTreeMap<HouseholdId, PartyListing>> {
        let member =
            |signer: &Signer| PartyListing::new(Keyring::new(signer.public().clone()), Vec::new());
        Ok(self
            .homes
            .iter()
            .map(|(id, it)| (id.clone(), member(it)))
            .collect())
    }

    fn forecast(&self, _: &HouseholdId, _: Date) -> Option<Vec<Wh>> {
        None
    }
}

/// Makes two calls on the first day: one as soon as its market has closed, and one once the second
/// day is declared.
impl TradeTrigger for Town {
    fn due(&mut self, _: Timestamp, market: &Market) -> Result<Option<TradeRequest>> {
        let is_declared = |game: &Game| game.date() == DATES[1] && !game.is_declaring();
        let window = match market.trades(DATES[0]) {
            _ if market.plan(DATES[0]).is_none() => return Ok(None),
            [] => 2..3,
            [_] if market.game().is_some_and(is_declared) => 4..5,
            _ => return Ok(None),
        };
        let terms = CallTerms {
            rule: CallRule::Vcg,
            goal: CallGoal::Reduce(Wh(1_000)),
            from: window.start,
            window,
            reserve: Rate::from_f64(2.).unwrap(),
            least_bidders: 1,
            expected_cost: None,
        };
        Ok(Some(TradeRequest {
            date: DATES[0],
            terms: TradeTerms::Call(terms),
            deadline: None,
        }))
    }
}
