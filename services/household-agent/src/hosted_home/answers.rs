//! A home's answer to each question of the day-ahead market.

use anyhow::{Context, Result, ensure};
use wattcommons_journal::Write;
use wattcommons_model::sharing::SharingObjective;
use wattcommons_model::{Objective, Wh};
use wattcommons_planner::Response;
use wattcommons_protocol::{Answer, Ask, BidShare, Hash, LeastCostReport, Notice, Signed};

use super::player::DayAheadPlayer;
use crate::AgentConfig;
use crate::memory::{AgentStore, opted_out_write, receipt_writes};

const NO_SHARING: &str = "the day's terms have no sharing";

impl DayAheadPlayer {
    /// Answers a notice, and returns the answer with its label for the metrics. Returns `None` if
    /// the notice needs no answer.
    pub fn answer(
        &mut self,
        notice: &Signed<Notice>,
        config: &AgentConfig,
        memory: &AgentStore,
        writes: &mut Vec<Write>,
    ) -> Result<Option<(&'static str, Answer)>> {
        match &notice.ask {
            Ask::Declare { opened, yesterday } => {
                if !self.recall(notice, memory)? {
                    self.begin(notice, (opened, None), *yesterday, config, memory, writes)?;
                }
                let day = self.day.as_mut().context("no day is in play")?;
                let (baseline, flexible) = (
                    day.offer(day.household.baseline(), &self.id, writes),
                    day.household.is_flexible(),
                );
                Ok(Some(("declare", Answer::Declare { baseline, flexible })))
            }
            Ask::DeclareAlone {
                opened,
                yesterday,
                contract,
            } => {
                if !self.recall(notice, memory)? {
                    let terms = (opened, contract.as_ref());
                    self.begin(notice, terms, *yesterday, config, memory, writes)?;
                }
                let day = self.day.as_mut().context("no day is in play")?;
                let sharer = day.sharer(config.solver).context(NO_SHARING)?;
                let alone =
                    (config.metrics.solve_seconds).observe_closure_duration(|| sharer.alone());
                let answer = Answer::DeclareAlone {
                    baseline: day.household.usual_load(),
                    flexible: day.household.is_flexible(),
                    alone: day.offer(alone, &self.id, writes),
                };
                Ok(Some(("declare", answer)))
            }
            Ask::Share {
                standing,
                total,
                steering,
                tolls,
                allowance,
            } => {
                let plan = self.load_standing_plan(*standing, notice, memory)?;
                let day = self.day.as_ref().context("no day is in play")?;
                day.check_total(total)?;
                (allowance.iter()).try_for_each(|it| day.check_total(&it.imports))?;
                ensure!(steering.is_sound(), "the steering is past its limits");
                let sharer = day.sharer(config.solver).context(NO_SHARING)?;
                let objective = SharingObjective {
                    sharing: sharer.sharing,
                    contract: sharer.contract,
                    steering: *steering,
                    tolls: tolls.as_deref(),
                };
                let response = config.metrics.solve_seconds.observe_closure_duration(|| {
                    sharer.respond(&objective, allowance.as_ref(), &plan, total)
                });
                self.commit_to(response, *standing, notice, memory, writes)
                    .map(Some)
            }
            Ask::Move {
                standing,
                total,
                softness,
                tolls,
            } => {
                let plan = self.load_standing_plan(*standing, notice, memory)?;
                let day = self.day.as_mut().context("no day is in play")?;
                day.check_total(total)?;
                ensure!(
                    softness.is_none_or(|softness| softness > Wh(0)),
                    "the softness is not above zero"
                );
                let objective = Objective {
                    terms: &day.terms,
                    softness: *softness,
                    tolls: tolls.as_deref(),
                };
                let response = config.metrics.solve_seconds.observe_closure_duration(|| {
                    day.household
                        .respond(&objective, &plan, total, config.solver)
                });
                self.commit_to(response, *standing, notice, memory, writes)
                    .map(Some)
            }
            Ask::Quote { standing, quote } => {
                let plan = self.load_standing_plan(*standing, notice, memory)?;
                let day = self.day.as_mut().context("no day is in play")?;
                ensure!(
                    quote.fits(day.terms.day.slots()),
                    "the prices do not fit the day"
                );
                if !quote.binding && !day.discloses {
                    return Ok(Some(("withhold", Answer::Withhold)));
                }
                let best = config.metrics.solve_seconds.observe_closure_duration(|| {
                    day.household.bid(&day.terms, quote, &plan, config.solver)
                });
                if quote.binding {
                    return self
                        .commit_to(best.against(&plan), *standing, notice, memory, writes)
                        .map(Some);
                }
                Ok(Some(("bid", Answer::Bid(day.bid(best, &self.id, writes)))))
            }
            Ask::Commit {
                standing,
                flat,
                prices,
            } => {
                let plan = self.load_standing_plan(*standing, notice, memory)?;
                let day = self.day.as_mut().context("no day is in play")?;
                let timer = config.metrics.solve_seconds.start_timer();
                let answer = day.choose(plan, *flat, prices, writes)?;
                timer.observe_duration();
                writes.extend(receipt_writes(notice, &self.id, notice.date, notice.head));
                self.note(notice, Some(*standing), false, memory, writes)?;
                let kind = if answer == Answer::OptOut {
                    "opt-out"
                } else {
                    "join"
                };
                Ok(Some((kind, answer)))
            }
            Ask::Award { standing, shares } => {
                self.load_standing_plan(*standing, notice, memory)?;
                let day = self.day.as_ref().context("no day is in play")?;
                let bid = |share: &BidShare| {
                    let plan = memory.plan(&self.id, notice.date, share.bid)?;
                    Ok((
                        plan.context("the operator awards a plan that this home never bid")?,
                        share.parts,
                    ))
                };
                let bids = shares.iter().map(bid).collect::<Result<Vec<_>>>()?;
                let plan = day.household.blend(&bids).context("the award is empty")?;
                self.commit_to(Response::Move(plan), *standing, notice, memory, writes)
                    .map(Some)
            }
            Ask::Probe {
                standing,
                prices,
                total,
            } => {
                let plan = self.load_standing_plan(*standing, notice, memory)?;
                let day = self.day.as_ref().context("no day is in play")?;
                ensure!(
                    prices.len() == day.terms.day.slots(),
                    "the prices do not fit the day"
                );
                total.iter().try_for_each(|total| day.check_total(total))?;
                ensure!(day.discloses, "this home does not disclose its responses");
                let objective = Objective::of(&day.terms);
                let max_gain = total
                    .as_ref()
                    .and_then(|total| day.household.max_gain(&objective, &plan, total));
                let report = match day.sharer(config.solver) {
                    Some(sharer) => sharer.report(&plan, prices),
                    None => day.household.report(&plan, prices),
                };
                Ok(Some((
                    "report",
                    Answer::Report(LeastCostReport {
                        least: report.least,
                        load: report.load,
                        max_gain,
                    }),
                )))
            }
            Ask::Outcome {
                standing,
                opted_out,
                ..
            } => {
                writes.extend(opted_out.then(|| opted_out_write(&self.id, notice.date)));
                writes.extend(receipt_writes(notice, &self.id, notice.date, notice.head));
                if self.recall(notice, memory)?
                    && self.note(notice, *standing, true, memory, writes)?
                {
                    self.report_outcome(*standing, notice, config, memory)?;
                }
                self.day = None;
                Ok(None)
            }
        }
    }

    /// Turns the planner's response into an answer. For a move, the new plan and the notice's
    /// receipt are also added to `writes`.
    fn commit_to(
        &mut self,
        response: Response,
        standing: Hash,
        notice: &Signed<Notice>,
        memory: &AgentStore,
        writes: &mut Vec<Write>,
    ) -> Result<(&'static str, Answer)> {
        let better = match response {
            Response::Stay { proven } => return Ok(("stay", Answer::Stay { proven })),
            Response::Move(better) => better,
        };
        let day = self.day.as_mut().context("no day is in play")?;
        let offer = day.offer(better, &self.id, writes);
        writes.extend(receipt_writes(notice, &self.id, notice.date, notice.head));
        self.note(notice, Some(standing), false, memory, writes)?;
        Ok(("move", Answer::Move(offer)))
    }
}
