//! The study `fairness`: each billing rule's bills beside the homes' Shapley values.

mod sheet;

use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::Result;
use jiff::civil::Date;
use serde::Serialize;
use wattcommons_feedback::{Progress, bad_input};
use wattcommons_model::{Billing, HouseholdId, Money};
use wattcommons_protocol::MarketStatus;
use wattcommons_runtime::blocking;

use crate::equity::{equity_gaps, gains_by_leaving, index};
use crate::shapley::{self, MOST_EXACT, MOST_SAMPLED, Shapley};
use crate::simulation::{Simulation, StudyInput};
use crate::{Pick, PlannedOutcome, StudiedHomes};

const SAMPLES: u16 = 8;

/// What the study is asked to do. The command's options of the same names explain the fields.
pub struct FairnessRequest {
    pub input: StudyInput,
    pub groups: Vec<GroupKind>,
    pub size: u16,
    pub households: Vec<HouseholdId>,
    pub samples: Option<u16>,
    pub seed: u64,
}

/// A way to pick a group of homes. Each `Random` in a list is another draw.
#[derive(Clone, Copy)]
pub enum GroupKind {
    Random,
    Largest,
    Flexible,
    Smallest,
}

#[derive(Serialize)]
pub struct FairnessStudy {
    community: String,
    date: Date,
    currency: String,
    /// Whether the community file has a feeder limit, which this study ignores.
    feeder_ignored: bool,
    groups: Vec<GroupFairness>,
}

#[derive(Serialize)]
struct GroupFairness {
    name: String,
    shapley: Shapley,
    /// The result under `pts` billing, or `None` under a peak tariff, which does not allow `pts`.
    pts: Option<RuleFairness>,
    ptc: RuleFairness,
    ptc_fixed: RuleFairness,
    /// How much more the homes import at the PTC rest point than in the baseline, as a share.
    energy_change: Option<f64>,
    households: Vec<HomeFairness>,
}

#[derive(Serialize)]
struct RuleFairness {
    status: MarketStatus,
    social_cost: f64,
    fairness_index: Option<f64>,
}

/// One home's Shapley value, and what the home bears under each billing rule: its bill plus its own
/// costs.
#[derive(Serialize)]
struct HomeFairness {
    id: HouseholdId,
    shapley: f64,
    standard_error: Option<f64>,
    most_error: Option<f64>,
    pts: Option<f64>,
    ptc: f64,
    ptc_fixed: f64,
    equity_gap: Option<f64>,
    gain_by_leaving: f64,
}

impl FairnessRequest {
    pub async fn run(&self, progress: &Progress) -> Result<FairnessStudy> {
        let cause = "this study compares the rules that split one supplier's bill";
        let mut day = self.input.read_unless_retail(cause)?.into_game();
        let feeder_ignored = day.terms.market.feeder_w.take().is_some();
        day.terms.market.max_probes = 0;
        let mut groups = Vec::new();
        for (name, ids) in blocking(|| self.groups(&day))? {
            let mut group = day.clone();
            group.homes.retain(|id, _| ids.binary_search(id).is_ok());
            groups.push(self.study(name, group, progress).await?);
        }

        Ok(FairnessStudy {
            date: day.terms.day.date(),
            community: day.community,
            currency: day.terms.currency,
            feeder_ignored,
            groups,
        })
    }

    /// Returns the groups to study, each as its name and its sorted household ids.
    fn groups(&self, day: &Simulation) -> Result<Vec<(String, Vec<HouseholdId>)>> {
        let (mut groups, mut draws) = (Vec::new(), 0);
        if !self.households.is_empty() {
            groups.push(("chosen".into(), day.named(&self.households)?));
        }
        if !self.groups.is_empty() {
            let members = day.members()?;
            for kind in &self.groups {
                let (name, pick) = match kind {
                    GroupKind::Random => {
                        draws += 1;
                        let seed = self.seed.wrapping_add(draws);
                        (format!("random {draws}"), Pick::Random(seed))
                    }
                    GroupKind::Largest => ("largest".into(), Pick::Largest),
                    GroupKind::Flexible => ("flexible".into(), Pick::MostFlexible),
                    GroupKind::Smallest => ("smallest".into(), Pick::Smallest),
                };
                groups.push((name, members.group(pick, self.size.into())));
            }
        }
        if groups.is_empty() {
            groups.push(("all".into(), day.homes.keys().cloned().collect()));
        }
        match groups.iter().map(|(_, ids)| ids.len()).max() {
            Some(homes) if homes > MOST_SAMPLED => Err(bad_input(format_args!(
                "Shapley values are found for at most {MOST_SAMPLED} homes, and here are {homes}: study groups, as with --group random --size 10"
            ))),
            _ => Ok(groups),
        }
    }

    async fn study(
        &self,
        name: String,
        mut day: Simulation,
        progress: &Progress,
    ) -> Result<GroupFairness> {
        let members = blocking(|| day.members())?;
        day.terms.market.billing = Billing::Pts;
        let pts = match day.terms.check() {
            Ok(()) => Some(day.play_out(self.seed, progress).await?),
            Err(_) => None,
        };
        // Homes minimise the community's cost under both `ptc` and `ptc-fixed`, so one game serves
        // both rules.
        day.terms.market.billing = Billing::Ptc;
        let ptc = day.play_out(self.seed, progress).await?;
        let shapley = blocking(|| self.shapley(&name, &members, progress));

        let values: Vec<f64> = shapley.values.iter().map(|it| it.value).collect();
        let judge = |outcome: &PlannedOutcome, status| -> Result<(RuleFairness, Vec<f64>)> {
            let borne: Vec<f64> = outcome.borne()?.into_iter().map(Money::to_f64).collect();
            let rule = RuleFairness {
                status,
                social_cost: outcome.measures()?.social_cost,
                fairness_index: index(&borne, &values),
            };
            Ok((rule, borne))
        };
        let pts = pts.map(|it| judge(&it.outcome, it.closing.status));
        let (pts, by_slot) = pts.transpose()?.unzip();
        let (rest, status) = (&ptc.outcome, ptc.closing.status);
        let (ptc, by_share) = judge(rest, status)?;
        let (ptc_fixed, by_fixed_share) = judge(&rest.billed(Billing::PtcFixed), status)?;
        let gaps = equity_gaps(rest)?;
        let gains = blocking(|| gains_by_leaving(&members, rest))?;
        let member = |(at, id): (usize, &HouseholdId)| HomeFairness {
            id: id.clone(),
            shapley: values[at],
            standard_error: shapley.values[at].standard_error,
            most_error: shapley.values[at].most_error,
            pts: by_slot.as_ref().map(|borne| borne[at]),
            ptc: by_share[at],
            ptc_fixed: by_fixed_share[at],
            equity_gap: gaps[at],
            gain_by_leaving: gains[at].to_f64(),
        };
        Ok(GroupFairness {
            households: members.ids().iter().enumerate().map(member).collect(),
            energy_change: rest.import_change(),
            name,
            shapley,
            pts,
            ptc,
            ptc_fixed,
        })
    }

    fn shapley(&self, name: &str, members: &StudiedHomes, progress: &Progress) -> Shapley {
        let homes = members.ids().len();
        let samples = self.samples.or((homes > MOST_EXACT).then_some(SAMPLES));
        let samples = samples.map(usize::from);
        let (done, all) = (AtomicUsize::new(0), shapley::coalitions(homes, samples));
        shapley::values(members, samples, self.seed, &|| {
            let done = done.fetch_add(1, Ordering::Relaxed) + 1;
            progress.say(format!("Group {name:?}: coalition {done} of {all}"));
        })
    }
}
