//! A load that need not run at all, such as a pool pump or a heating rod. It runs where energy costs
//! the home less than the member says it is worth.

use serde::{Deserialize, Serialize};
use wattcommons_language::phrase;
use wattcommons_model::{Dates, Day, Holidays, Invalid, Terms, Wh, Window, limits};

use crate::CarriedState;
use crate::control::{ControlState, Controllable, DeviceCommand, Load, Need, Reason, Situation};
use crate::costs::SlotCosts;
use crate::description::{Control, DayInputs, Described, DeviceTable, TableValue, holidays_for};
use crate::intake::Intake;
use crate::model::{DeviceModel, FeasiblePlans, Plannable, whole_wh};
use crate::ranges::{between, check_power};
use crate::solve::{SolveOutcome, SolveTask};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Surplus {
    pub control: Control,
    pub power_kw: f64,
    /// What a kWh is worth to the home. It lowers the home's own cost.
    pub worth_per_kwh: f64,
    /// The most that the device takes in a day.
    pub max_kwh: Option<f64>,
    pub min_on_minutes: u32,
    pub window: Window,
    pub dates: Dates,
    pub holidays: Holidays,
}

struct SurplusModel(Intake);

impl Described for Surplus {
    const KIND: &str = "surplus";
    const KEYS: &[&str] = &[
        "control",
        "power_kw",
        "worth_per_kwh",
        "max_kwh",
        "min_on_minutes",
        "from",
        "to",
        "days",
        "months",
    ];

    fn read<T: DeviceTable>(table: &T) -> Result<Self, T::Error> {
        Ok(Self {
            control: Control::read(table)?,
            power_kw: table.need("power_kw", "2")?.number()?,
            worth_per_kwh: table.need("worth_per_kwh", "0.12")?.number()?,
            max_kwh: table.or_default("max_kwh", |it| it.number().map(Some))?,
            min_on_minutes: table.or_default("min_on_minutes", TableValue::whole)?,
            window: table.optional_window()?.unwrap_or(Window::ALL_DAY),
            dates: table.dates()?,
            holidays: Holidays::default(),
        })
    }

    fn fill<I: DayInputs>(&mut self, inputs: &mut I) -> Result<(), I::Error> {
        self.holidays = holidays_for(inputs, "days", [&self.dates].into_iter())?;
        Ok(())
    }

    fn check(&self, day: &Day) -> Result<(), Invalid> {
        check_power(self.power_kw, day)?;
        between(
            "worth_per_kwh",
            self.worth_per_kwh,
            -limits::RATE,
            limits::RATE,
        )?;
        between("min_on_minutes", self.min_on_minutes.into(), 0.0, 240.0)?;
        let is_on_off = self.control == Control::OnOff;
        Invalid::unless(
            self.min_on_minutes == 0 || is_on_off,
            "min_on_minutes",
            || "needs `control = \"on-off\"`".into(),
        )?;
        let Some(max_kwh) = self.max_kwh else {
            return Ok(());
        };
        between("max_kwh", max_kwh, 0.0, limits::DEVICE_KWH)?;
        let run_kwh = self.power_kw * day.slot_hours() * self.least_run(day) as f64;
        Invalid::unless(!is_on_off || max_kwh + 1e-9 >= run_kwh, "max_kwh", || {
            format!(
                "is {max_kwh}, but the shortest run takes {run_kwh:.3} kWh: raise it, or the device never runs"
            )
        })
    }

    fn title(&self) -> &'static str {
        phrase("Surplus load")
    }
}

impl Surplus {
    fn least_run(&self, day: &Day) -> usize {
        self.min_on_minutes.div_ceil(day.slot_minutes()).max(1) as usize
    }
}

impl Plannable for Surplus {
    fn model(&self, terms: &Terms, _: CarriedState) -> Box<dyn DeviceModel> {
        let day = &terms.day;
        let full = whole_wh(self.power_kw * day.slot_hours());
        let least = if self.control == Control::OnOff {
            full
        } else {
            0
        };
        let openings = self
            .holidays
            .openings(day.date(), [&self.dates].into_iter());
        let powers = |slot| match openings.holds(self.window, &self.dates, day.clock(slot)) {
            true => (least, full),
            false => (0, 0),
        };
        let most = self
            .max_kwh
            .map_or(i64::MAX, whole_wh)
            .min(full * day.slots() as i64);
        Box::new(SurplusModel(Intake {
            control: self.control,
            full,
            powers: (0..day.slots()).map(powers).collect(),
            least_run: self.least_run(day),
            evening_start: 0,
            morning: 0..=0,
            whole_day: 0..=most / least.max(1),
            barred: 0..0,
            credit_per_wh: self.worth_per_kwh / 1e3,
            due_wh: 0,
        }))
    }

    fn is_continuous(&self) -> bool {
        self.control == Control::Continuous
    }

    fn follows_surplus(&self) -> bool {
        true
    }
}

impl DeviceModel for SurplusModel {
    /// Takes as much of the home's own surplus as it can, as early as it can.
    fn baseline(&self, others: &[Wh]) -> Vec<Wh> {
        let prices = (0..others.len()).map(|slot| slot as f64 * 1e-5 - 1.0);
        let costs = SlotCosts::linear(prices).within(|slot| (0, (-others[slot].0).max(0)));
        let plan = self.0.solve(&SolveTask::unpriced(&costs, 1e-3)).plan;
        let plan = plan.filter(|plan| self.check(plan).is_ok());
        plan.unwrap_or_else(|| vec![Wh(0); others.len()])
    }

    fn range(&self, slot: usize) -> (i64, i64) {
        self.0.range(slot)
    }

    fn is_flexible(&self) -> bool {
        self.0.is_flexible()
    }

    fn check(&self, plan: &[Wh]) -> Result<(), String> {
        self.0.check(plan)
    }

    fn shape(&self) -> Option<FeasiblePlans> {
        Some(self.0.shape())
    }

    fn solve(&self, task: &SolveTask) -> SolveOutcome {
        self.0.solve_for(self, task)
    }

    fn own_cost(&self, plan: &[Wh]) -> f64 {
        self.0.own_cost(plan)
    }
}

impl Controllable for Surplus {
    fn load(&self) -> Load {
        Load::up_to(self.power_kw, self.control == Control::OnOff, Need::Saving)
    }

    /// Follows the plan. With none, nothing says what energy costs, so the device gets its own
    /// controls back.
    fn command(&self, at: &Situation<'_>, state: &mut ControlState) -> DeviceCommand {
        let switch = |on, reason| DeviceCommand::switch(on, self.power_kw, reason);
        let must_go_on =
            state.command.is_on() && state.switched_within(self.min_on_minutes.into(), at.now);
        match (state.member_override(), at.planned_kw()) {
            (Some(on), _) => switch(on, Reason::Override),
            (None, None) => DeviceCommand::default(),
            (None, Some(kw)) if kw <= 0.0 && must_go_on => switch(true, Reason::MinTime),
            (None, Some(kw)) if self.control == Control::OnOff => switch(kw > 0.0, Reason::Plan),
            (None, Some(kw)) => DeviceCommand::at(kw.min(self.power_kw), Reason::Plan),
        }
    }
}
