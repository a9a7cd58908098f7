//! The study `equilibria`: lists every equilibrium of a small game, or those that different playing
//! orders reach in a large one.

mod sheet;

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use anyhow::Result;
use jiff::civil::Date;
use serde::Serialize;
use wattcommons_feedback::{Progress, bad_input};
use wattcommons_model::{Billing, HouseholdId, Invalid, Money, TurnOrder, kwh};
use wattcommons_protocol::MarketStatus;
use wattcommons_runtime::blocking;

use crate::finite::FiniteGame;
use crate::simulation::{Simulation, StudyInput};
use crate::{PlannedOutcome, Spread, price_of_anarchy};

const ORDERS: u16 = 20;
/// The most equilibria that a listing shows, cheapest first. The rest are only counted.
const MOST_LISTED: usize = 1_000;

/// What the study is asked to do. The command's options of the same names explain the fields.
pub struct EquilibriaRequest {
    pub input: StudyInput,
    pub billing: Option<Billing>,
    pub orders: Option<u16>,
    pub seed: u64,
}

#[derive(Serialize)]
pub struct EquilibriaStudy {
    community: String,
    date: Date,
    currency: String,
    billing: Billing,
    /// The number of combinations of plans that were tried, or `None` if playing orders were played
    /// instead.
    profiles: Option<usize>,
    /// How many different equilibria were found.
    count: usize,
    /// The least social cost if every combination was tried, and otherwise a proven lower bound on
    /// that cost.
    least_cost: Option<f64>,
    social_cost: Option<Spread>,
    equilibria: Vec<FoundEquilibrium>,
    households: Vec<HomeBillSpread>,
}

#[derive(Serialize)]
struct FoundEquilibrium {
    #[serde(flatten)]
    how: FoundBy,
    cost: f64,
    social_cost: f64,
    /// The social cost divided by `least_cost`, or `None` if the plan exceeds the feeder's limit.
    price_of_anarchy: Option<f64>,
    potential: f64,
    feeder_excess_kw: Option<f64>,
    /// Each home's bill, in the order of `EquilibriaStudy::households`.
    bills: Vec<f64>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum FoundBy {
    Listed {
        rest_point: bool,
        nash: bool,
        /// The load of each home that has more than one plan to choose from.
        load_kwh: BTreeMap<HouseholdId, Vec<f64>>,
    },
    Played {
        seed: u64,
        status: MarketStatus,
        rounds: u32,
    },
}

#[derive(Serialize)]
struct HomeBillSpread {
    id: HouseholdId,
    /// The spread of the home's bill over `EquilibriaStudy::equilibria`.
    bill: Option<Spread>,
}

/// The equilibria that were found, whether by trying every combination of plans or by playing
/// several orders.
struct FoundEquilibria {
    profiles: Option<usize>,
    count: usize,
    least_cost: Option<f64>,
    social_cost: Option<Spread>,
    found: Vec<FoundEquilibrium>,
}

impl EquilibriaRequest {
    pub async fn run(&self, progress: &Progress) -> Result<EquilibriaStudy> {
        let cause = "this study lists the equilibria of the rules that split one supplier's bill";
        let mut day = self.input.read_unless_retail(cause)?.into_game();
        day.terms.market.billing = self.billing.unwrap_or(day.terms.market.billing);
        let refused = |it: Invalid| bad_input(format!("--billing {}", it.problem));
        day.terms.check().map_err(refused)?;
        let listed = match self.orders {
            None => blocking(|| list(&day))?,
            Some(_) => None,
        };
        let mut search = match listed {
            Some(search) => search,
            None => self.play(day.clone(), progress).await?,
        };
        for found in search.found.iter_mut().filter(|it| it.keeps_feeder()) {
            found.price_of_anarchy = price_of_anarchy(found.social_cost, search.least_cost);
        }
        let member = |(at, id)| HomeBillSpread {
            id,
            bill: Spread::of(
                search
                    .found
                    .iter()
                    .map(|it: &FoundEquilibrium| it.bills[at]),
            ),
        };
        Ok(EquilibriaStudy {
            households: day.homes.into_keys().enumerate().map(member).collect(),
            community: day.community,
            date: day.terms.day.date(),
            currency: day.terms.currency,
            billing: day.terms.market.billing,
            profiles: search.profiles,
            count: search.count,
            least_cost: search.least_cost,
            social_cost: search.social_cost,
            equilibria: search.found,
        })
    }

    async fn play(&self, mut day: Simulation, progress: &Progress) -> Result<FoundEquilibria> {
        let orders = self.orders.unwrap_or(ORDERS);
        let (mut found, mut least_cost) = (Vec::new(), None);
        let mut distinct = BTreeSet::new();
        day.terms.market.order = TurnOrder::Shuffled;
        for order in 0..orders {
            progress.note(format_args!("Order {} of {orders}", order + 1));
            let seed = self.seed.wrapping_add(order.into());
            let played = day.play_out(seed, progress).await?;
            // The lower bound holds for every plan, so it is computed in the first game only.
            if order == 0 {
                let members = blocking(|| day.members())?;
                let with_own_costs = blocking(|| members.lower_bound(played.plans.clone()?));
                let certificate = played.closing.lower_bound.map(Money::to_f64);
                least_cost = certificate
                    .into_iter()
                    .chain(with_own_costs)
                    .reduce(f64::max);
                day.terms.market.max_probes = 0;
            }
            let homes = played.outcome.plan.households.values();
            let loads: Vec<_> = homes.map(|home| &home.load).collect();
            distinct.insert(BuildHasherDefault::<DefaultHasher>::new().hash_one(loads));
            let (status, rounds) = (played.closing.status, played.closing.rounds);
            let how = FoundBy::Played {
                seed,
                status,
                rounds,
            };
            found.push(FoundEquilibrium::of(&played.outcome, how)?);
        }
        Ok(FoundEquilibria {
            profiles: None,
            count: distinct.len(),
            least_cost,
            social_cost: Spread::of(found.iter().map(|it| it.social_cost)),
            found,
        })
    }
}

/// Finds every equilibrium by trying all combinations of plans. Returns `None` if the game is too
/// large for that.
fn list(day: &Simulation) -> Result<Option<FoundEquilibria>> {
    let members = day.members()?;
    let Some(finite) = FiniteGame::of(&members) else {
        return Ok(None);
    };
    let listing = finite.list();
    let found = listing.equilibria.iter().take(MOST_LISTED).map(|it| {
        let outcome = finite.outcome(it);
        let load = |id: &HouseholdId| (id.clone(), kwh(&outcome.plan.households[id].load));
        let how = FoundBy::Listed {
            rest_point: it.rest_point,
            nash: it.nash,
            load_kwh: finite.players().map(load).collect(),
        };
        FoundEquilibrium::of(&outcome, how)
    });
    Ok(Some(FoundEquilibria {
        profiles: Some(listing.profiles),
        count: listing.equilibria.len(),
        least_cost: listing.optimum,
        social_cost: Spread::of(listing.equilibria.iter().map(|it| it.social_cost)),
        found: found.collect::<Result<_>>()?,
    }))
}

impl FoundEquilibrium {
    fn keeps_feeder(&self) -> bool {
        self.feeder_excess_kw.is_none_or(|kw| kw == 0.0)
    }

    fn of(outcome: &PlannedOutcome, how: FoundBy) -> Result<Self> {
        let measures = outcome.measures()?;
        Ok(Self {
            how,
            cost: measures.cost,
            social_cost: measures.social_cost,
            price_of_anarchy: None,
            potential: outcome.potential()?.to_f64(),
            feeder_excess_kw: measures.feeder_excess_kw,
            bills: outcome.bills()?.into_iter().map(Money::to_f64).collect(),
        })
    }
}
