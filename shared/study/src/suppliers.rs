//! The study `suppliers`: prices, profits and the price of anarchy under each design, round by round.

mod sheet;

use std::ops::Range;

use anyhow::Result;
use jiff::civil::Date;
use serde::Serialize;
use wattcommons_community::TenderInput;
use wattcommons_feedback::{Progress, bad_input};
use wattcommons_model::tender::{BrokenLimit, LimitKind, Supplier, TenderDesign, column};
use wattcommons_model::{HouseholdId, TimeOfDay, Wh};
use wattcommons_suppliers::{
    FeasibleSales, NoPrices, ProfitTotals, SupplierGame, SupplierTable, Users,
};

use crate::simulation::{StudyInput, refuse_retail};

/// What the study is asked to do. The command's options of the same names explain the fields.
pub struct SuppliersRequest {
    pub input: StudyInput,
    pub at: Option<TimeOfDay>,
    pub leader: Option<HouseholdId>,
    pub no_limits: bool,
    pub rounds: u16,
}

#[derive(Serialize)]
pub struct SuppliersStudy {
    community: String,
    date: Date,
    currency: String,
    #[serde(skip)]
    day: wattcommons_model::Day,
    slots: Vec<String>,
    demand_kwh: Vec<f64>,
    /// The slot that the totals cover, or `None` if they cover the whole day.
    at: Option<String>,
    /// The suppliers' ids. Every list with an entry for each supplier follows this order.
    suppliers: Vec<HouseholdId>,
    leader: HouseholdId,
    /// The limits that cannot be met. If there are any, the designs were run without limits.
    unmet: Vec<BrokenLimit>,
    optimum: f64,
    designs: Vec<DesignRun>,
}

#[derive(Serialize)]
struct DesignRun {
    design: TenderDesign,
    at_rest: bool,
    /// The totals of each round. The first round holds the Nash prices, and the last holds the
    /// result.
    rounds: Vec<RoundTotals>,
    /// The final prices, by supplier and then by slot. `sales_kwh` has the same layout.
    prices: SupplierTable,
    sales_kwh: SupplierTable,
    /// The `λ` of the ameliorated demand functions. A slot where the leader's price is zero has none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    coefficients: Vec<Vec<Option<f64>>>,
    binding: Vec<Binding>,
    /// What each supplier could gain over the whole day by changing only its own prices. It is
    /// `None` for a supplier that the design does not let choose against the real demand.
    gains_by_moving: Vec<Option<f64>>,
}

#[derive(Serialize)]
struct RoundTotals {
    round: usize,
    #[serde(flatten)]
    totals: ProfitTotals,
    price_of_anarchy: Option<f64>,
}

#[derive(Serialize)]
struct Binding {
    supplier: HouseholdId,
    limit: LimitKind,
    slots: usize,
}

/// The suppliers, demand and limits on which every design is run.
struct SupplierStudySetup {
    ids: Vec<HouseholdId>,
    day: SupplierGame,
    users: Vec<Users>,
    region: FeasibleSales,
    shown: Range<usize>,
}

impl SuppliersRequest {
    pub fn run(&self, progress: &Progress) -> Result<SuppliersStudy> {
        let (community, date) = self.input.load()?;
        let cause = "a tender buys one supply for the whole community";
        refuse_retail(&community, &self.input.file, cause)?;
        let file = self.input.file.display();
        let mut members = community.members()?;
        members.retain(|member| member.belongs_on(date));
        let tender = community.tender(date, members.iter().map(|member| &member.id))?;
        let tender = tender.ok_or_else(|| {
            bad_input(format_args!(
                "{file} has no [tender]: add it, with `alpha` and `beta`"
            ))
        })?;
        let suppliers = community.suppliers(&tender.terms.day)?;
        let (setup, unmet) = self.setup(&tender, &suppliers)?;

        let best = setup
            .day
            .outcome(TenderDesign::Ameliorated, &setup.region)?;
        let optimum = setup.totals(&best).social_profit;
        let designs = TenderDesign::ALL.into_iter().map(|design| {
            progress.say(format!("Running the {design} design"));
            setup.run(design, optimum, self.rounds.into())
        });
        let terms = tender.terms;
        Ok(SuppliersStudy {
            designs: designs.collect::<Result<_>>()?,
            community: community.name().to_owned(),
            date,
            currency: terms.currency,
            slots: terms.day.stamps(),
            demand_kwh: terms.demand.into_iter().map(Wh::kwh).collect(),
            at: self.at.map(|_| terms.day.stamp(setup.shown.start)),
            day: terms.day,
            leader: setup.ids[setup.day.leader].clone(),
            suppliers: setup.ids,
            unmet,
            optimum,
        })
    }

    fn setup(
        &self,
        tender: &TenderInput,
        suppliers: &[Supplier],
    ) -> Result<(SupplierStudySetup, Vec<BrokenLimit>)> {
        let (terms, file) = (&tender.terms, self.input.file.display());
        let ids: Vec<_> = suppliers.iter().map(|it| it.id.clone()).collect();
        if ids.len() < 2 {
            return Err(bad_input(format_args!(
                "{file} has fewer than two suppliers: add [[supplier]] tables, or name a file of them in `suppliers`"
            )));
        }
        let leader = self
            .leader
            .as_ref()
            .or(terms.leader.as_ref())
            .unwrap_or(&ids[0]);
        let leader = ids.iter().position(|id| id == leader).ok_or_else(|| {
            let known: Vec<_> = ids.iter().map(HouseholdId::as_str).collect();
            bad_input(format_args!(
                "the leader {:?} is no supplier of {file}: name one of {}",
                leader.as_str(),
                known.join(", ")
            ))
        })?;
        let alpha = tender.alpha.ok_or_else(|| {
            bad_input(format_args!(
                "{file}: [tender]: `alpha` is missing: add what a home's first kWh is worth to it, as in `alpha = 0.5`"
            ))
        })?;
        let slots = terms.day.slots();
        let shown = match self
            .at
            .map(|at| (at, (0..slots).find(|slot| terms.day.clock(*slot) == at)))
        {
            None => 0..slots,
            Some((_, Some(slot))) => slot..slot + 1,
            Some((at, None)) => {
                let minutes = terms.day.slot_minutes();
                return Err(bad_input(format_args!(
                    "--at {at} is not the start of one of the day's {minutes}-minute slots"
                )));
            }
        };
        let mut limits = terms.limits(suppliers.iter().map(|it| (&it.id, &it.capacity)));
        limits.retain(|_| !self.no_limits);
        let (region, unmet) = match FeasibleSales::new(&terms.demand, ids.len(), &limits) {
            Err(NoPrices::Impossible(impossible)) => (
                FeasibleSales::new(&terms.demand, ids.len(), &[])?,
                BrokenLimit::find(&limits, &impossible.nearest, &ids, &terms.day),
            ),
            region => (region?, Vec::new()),
        };
        let costs: Vec<_> = suppliers
            .iter()
            .map(|it| (&it.costs, it.fixed_cost))
            .collect();
        let users = tender.demands.iter().map(|demands| Users {
            alpha,
            beta: terms.beta.to_f64(),
            demands: demands.iter().copied().map(Wh::kwh).collect(),
        });
        let (day, users) = (SupplierGame::new(terms, &costs, leader), users.collect());
        Ok((
            SupplierStudySetup {
                ids,
                day,
                users,
                region,
                shown,
            },
            unmet,
        ))
    }
}

impl SupplierStudySetup {
    fn totals(&self, prices: &SupplierTable) -> ProfitTotals {
        self.day.totals(&self.users, prices, self.shown.clone())
    }

    fn run(&self, design: TenderDesign, optimum: f64, most: usize) -> Result<DesignRun> {
        let path = self.day.rounds(design, &self.region, most)?;
        let rounds = path.iter().enumerate().map(|(round, it)| {
            let totals = self.totals(&it.prices);
            RoundTotals {
                round,
                price_of_anarchy: totals.price_of_anarchy(optimum),
                totals,
            }
        });
        let last = &path[path.len() - 1];
        let sales = self.day.sales(&last.prices);
        let by_supplier =
            |table: &SupplierTable| (0..self.ids.len()).map(|it| column(table, it)).collect();
        let slots = self.day.slots.iter().zip(&last.prices);
        let lambdas: Vec<_> = slots
            .map(|(slot, it)| slot.coefficients(self.day.leader, it))
            .collect();
        let coefficients = (0..self.ids.len())
            .filter(|_| design == TenderDesign::Ameliorated)
            .map(|supplier| {
                lambdas
                    .iter()
                    .map(|it| Some(it.as_ref()?[supplier]))
                    .collect()
            });
        let mut reached = self.region.binding(&sales);
        reached.retain(|limit| self.shown.contains(&limit.slot));
        reached.sort_by_key(|limit| (limit.supplier, limit.kind));
        let binding = reached.chunk_by(|a, b| (a.supplier, a.kind) == (b.supplier, b.kind));
        let binding = binding.map(|same| Binding {
            supplier: self.ids[same[0].supplier].clone(),
            limit: same[0].kind,
            slots: same.len(),
        });
        Ok(DesignRun {
            design,
            at_rest: last.at_rest,
            rounds: rounds.collect(),
            prices: by_supplier(&last.prices),
            sales_kwh: by_supplier(&sales),
            coefficients: coefficients.collect(),
            binding: binding.collect(),
            gains_by_moving: self.day.gains_by_moving(design, &last.prices, &self.region),
        })
    }
}
