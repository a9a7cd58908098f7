//! A home's load without its devices: from its rows, or forecast from its history and settled readings.

use jiff::civil::Date;
use wattcommons_forecast::{DAYS, LEAST_DAYS, PastDay, load};
use wattcommons_model::{Day, Holidays, Wh};

use super::Community;
use super::past_devices::Equipped;
use crate::error::InputError;
use crate::forecasts::{HomeMeters, check_size};
use crate::history::past_days;
use crate::household::ListedMember;
use crate::known::ForecastLack;

/// All that the meter files hold of one home, from the earliest day on.
pub struct RecordedHome {
    /// The days of `history` or `loads`, each with its temperatures if the file has them.
    pub load: Vec<PastDay>,
    /// The days of `generation_history` or `generation`.
    pub generation: Vec<PastDay>,
}

impl Community {
    pub fn holidays(&self) -> &Holidays {
        &self.series_files.holidays
    }

    /// Whether homes' loads are forecast from `history`.
    pub fn has_history(&self) -> bool {
        self.forecasts.loads_are_history
    }

    /// Returns a home's readings as the files have them, with no device taken out.
    pub fn recorded(&self, member: &ListedMember) -> Result<RecordedHome, InputError> {
        let days = |files| {
            let Some(meters) = HomeMeters::find(files, member, &self.calendar)? else {
                return Ok(Vec::new());
            };
            let mut days = self.checked_days(&meters, i64::MAX, usize::MAX)?;
            days.reverse();
            Ok(days)
        };
        let mut load = days(self.forecasts.loads.as_ref())?;
        for it in &mut load {
            it.outdoor_c = self.outdoor_c(it.day.date()).ok().flatten();
        }
        Ok(RecordedHome {
            load,
            generation: days(self.forecasts.generation.as_ref())?,
        })
    }

    /// Returns a home's inflexible load in each slot, or `None` if nothing is known of it.
    pub(super) fn inflexible_load(
        &self,
        home: &Equipped<'_>,
    ) -> Result<Option<Vec<Wh>>, InputError> {
        let Equipped {
            member, day, known, ..
        } = *home;
        let forecasts = &self.forecasts;
        let meters = HomeMeters::find(forecasts.loads.as_ref(), member, &self.calendar)?;
        if forecasts.loads.is_some() && !forecasts.loads_are_history {
            return meters
                .map(|it| it.rows(day, &self.calendar, |_| Ok(())))
                .transpose();
        }
        let past = self.own_load_days(meters.as_ref(), home)?;
        let is_expected =
            meters.is_some() || (forecasts.loads_are_history && known.agent.is_some());
        if past.is_empty() && !is_expected {
            return Ok(None);
        }
        let fault = |problem: String| match &forecasts.loads {
            Some(files) => files.key().fault(format_args!(
                "for household {:?} {problem}",
                member.id.as_str()
            )),
            None => self
                .top
                .fault(format_args!("household {:?} {problem}", member.id.as_str())),
        };
        let outdoor_c = self.temperature(day, || known.outdoor_c.map(<[f64]>::to_vec));
        let warn = |gap, problem| {
            forecasts.warn(member, ForecastLack::History(gap), fault(problem), known)
        };
        match load(&past, day, outdoor_c.as_deref(), self.holidays()) {
            Ok(forecast) => {
                forecast
                    .gaps
                    .into_iter()
                    .for_each(|gap| warn(gap, gap.to_string()));
                check_size(forecast.energy.iter().copied().map(Some), day).map_err(fault)?;
                Ok(Some(forecast.energy))
            }
            Err(gap) => {
                let none = format!("has no readings before {}", day.date());
                // With no earlier reading of any home, the date is more likely wrong than the files.
                if known.agent.is_none()
                    && !is_new(member, day.date())
                    && !self.has_readings_before(day)
                {
                    return Err(fault(format!(
                        "{none}: add earlier ones, choose a later date, or set the home's `joins`"
                    )));
                }
                warn(
                    gap,
                    format!("{none}, so its load without devices counts as zero"),
                );
                Ok(Some(vec![Wh(0); day.slots()]))
            }
        }
    }

    /// Whether the history of each member on the date has begun.
    pub(super) fn is_history_begun(&self, date: Date) -> Result<bool, InputError> {
        let day = self.day(date)?;
        for member in self.members()?.iter().filter(|it| it.belongs_on(date)) {
            if !self.is_own_history_begun(member, &day)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Returns `false` for a member that is not new, and whose rows in `history` all come too late for `day`.
    pub(super) fn is_own_history_begun(
        &self,
        member: &ListedMember,
        day: &Day,
    ) -> Result<bool, InputError> {
        let files = self.forecasts.loads.as_ref();
        let files = files.filter(|_| self.has_history() && !is_new(member, day.date()));
        Ok(
            HomeMeters::find(files, member, &self.calendar)?.is_none_or(|meters| {
                let mut firsts = meters.intervals.iter().filter_map(|it| it.first());
                firsts.any(|it| it.start < day.slot_start(0))
            }),
        )
    }

    /// Returns the home's latest days with its devices and generation taken out. A slot comes from `history`
    /// if that has it, and otherwise from the settled readings.
    fn own_load_days(
        &self,
        meters: Option<&HomeMeters<'_>>,
        home: &Equipped<'_>,
    ) -> Result<Vec<PastDay>, InputError> {
        let (day, agent) = (home.day, home.known.agent);
        let filed = meters.map(|it| self.checked_days(it, day.slot_start(0).as_second(), DAYS));
        let mut days = filed.transpose()?.unwrap_or_default();
        let mut settled = agent.map(|it| it.settled()).unwrap_or_default();
        let is_filed = |date| {
            days.iter()
                .any(|it| it.day.date() == date && !it.energy.contains(&None))
        };
        settled.retain(|it| {
            let date = it.day.date();
            date < day.date() && self.day(date).is_ok_and(|own| own == it.day) && !is_filed(date)
        });
        settled.retain(|it| it.energy.iter().any(Option::is_some));
        settled.drain(..settled.len().saturating_sub(DAYS));
        for it in days.iter_mut().chain(&mut settled) {
            it.outdoor_c = self.temperature(&it.day, || agent?.outdoor_c(it.day.date()));
        }
        let exports = days
            .iter()
            .flat_map(|it| it.energy.iter().flatten())
            .any(|wh| wh.0 < 0);
        days.reverse();
        self.take_out(home, &mut days, self.forecasts.includes_devices, exports);
        self.take_out(home, &mut settled, true, true);
        for settled in settled {
            match days.iter_mut().find(|it| it.day == settled.day) {
                Some(filed) => (filed.energy.iter_mut().zip(settled.energy))
                    .for_each(|(own, it)| *own = own.or(it)),
                None => days.push(settled),
            }
        }
        Ok(days)
    }

    fn checked_days(
        &self,
        meters: &HomeMeters<'_>,
        before: i64,
        most: usize,
    ) -> Result<Vec<PastDay>, InputError> {
        let days = past_days(&meters.intervals, before, most, &self.calendar);
        let check = |it: &PastDay| check_size(it.energy.iter().copied(), &it.day);
        days.iter()
            .try_for_each(check)
            .map_err(|problem| meters.fault(problem))?;
        Ok(days)
    }

    /// The file's temperatures on a day, or else the announced ones. A forecast of load can do without.
    pub(super) fn temperature(
        &self,
        day: &Day,
        announced: impl FnOnce() -> Option<Vec<f64>>,
    ) -> Option<Vec<f64>> {
        let written = self.outdoor_c(day.date()).ok().flatten();
        written
            .or_else(announced)
            .filter(|it| it.len() == day.slots())
    }

    fn has_readings_before(&self, day: &Day) -> bool {
        let dates = self
            .forecasts
            .loads
            .as_ref()
            .and_then(|it| it.dates(&self.calendar).ok()?);
        dates.is_some_and(|(first, _)| first < day.date())
    }
}

fn is_new(member: &ListedMember, date: Date) -> bool {
    let days_since = |joins| date.duration_since(joins).as_hours() / 24;
    member
        .joins
        .is_some_and(|joins| days_since(joins) < LEAST_DAYS as i64)
}
