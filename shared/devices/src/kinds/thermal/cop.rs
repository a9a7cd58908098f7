//! A COP that changes through the day: a series, or a curve of the outdoor temperature.

use serde::{Deserialize, Serialize};
use wattcommons_model::{Day, Invalid};

use super::Thermal;
use crate::description::{DayInputs, DeviceTable, TableValue};
use crate::ranges::{between, check_series};

const LEAST: f64 = 0.01;
const MOST: f64 = 100.0;
const MOST_POINTS: usize = 32;
const EXAMPLE: &str = "a list of 2 to 32 points such as [{ outdoor_c = -7, cop = 2.4 }, { outdoor_c = 7, cop = 4.1 }]";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct VaryingCop {
    /// The curve's points from cold to warm. The list is empty for a series.
    pub curve: Vec<CopPoint>,
    pub by_slot: Vec<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct CopPoint {
    pub outdoor_c: f64,
    pub cop: f64,
}

impl VaryingCop {
    pub(super) fn fill<I: DayInputs>(&mut self, inputs: &mut I) -> Result<(), I::Error> {
        const NO_WEATHER: &str =
            "needs the community file's `outdoor_c`: add that, or write `cop` as a series";
        self.by_slot = if !self.curve.is_empty() {
            let outdoor_c = inputs.outdoor_c()?;
            let outdoor_c = outdoor_c.ok_or_else(|| inputs.fault("cop_curve", NO_WEATHER))?;
            outdoor_c.into_iter().map(|it| self.at(it)).collect()
        } else if inputs.has_data() {
            inputs.series("cop")?.unwrap_or_default()
        } else {
            vec![1.0; inputs.slots()]
        };
        Ok(())
    }

    /// Follows straight lines between the points, and stays level beyond the first and the last.
    fn at(&self, outdoor_c: f64) -> f64 {
        let warmer = self.curve.partition_point(|it| it.outdoor_c < outdoor_c);
        let warmer = warmer.clamp(1, self.curve.len() - 1);
        let (cold, warm) = (self.curve[warmer - 1], self.curve[warmer]);
        let share = (outdoor_c - cold.outdoor_c) / (warm.outdoor_c - cold.outdoor_c);
        cold.cop + (warm.cop - cold.cop) * share.clamp(0.0, 1.0)
    }
}

/// Reads `cop` or `cop_curve`, and returns the values of [`Thermal::cop`] and [`Thermal::varying_cop`].
pub(super) fn read<T: DeviceTable>(table: &T) -> Result<(f64, Option<VaryingCop>), T::Error> {
    let varying = |curve| {
        Some(VaryingCop {
            curve,
            by_slot: Vec::new(),
        })
    };
    let Some(value) = table.get("cop_curve") else {
        // What is no number is read as a series, with a series' errors.
        let number = table.need("cop", "3")?.number();
        return Ok(number.map_or_else(|_| (1.0, varying(Vec::new())), |cop| (cop, None)));
    };
    if table.get("cop").is_some() {
        return Err(value.fault("takes the place of `cop`: remove one of the two"));
    }
    let point = |item: T::Value<'_>| {
        let point = item.table(EXAMPLE, &["outdoor_c", "cop"])?;
        let outdoor_c = point.need("outdoor_c", "7")?.number()?;
        let cop = point.need("cop", "4.1")?.number()?;
        Ok(CopPoint { outdoor_c, cop })
    };
    let points = value.items(EXAMPLE)?.into_iter().map(point);
    let mut curve = points.collect::<Result<Vec<_>, _>>()?;
    if !(2..=MOST_POINTS).contains(&curve.len()) {
        return Err(value.expected(EXAMPLE));
    }
    curve.sort_by(|a, b| a.outdoor_c.total_cmp(&b.outdoor_c));
    if let Some(twice) = curve
        .windows(2)
        .find(|it| it[0].outdoor_c == it[1].outdoor_c)
    {
        return Err(value.fault(&format!(
            "has two points at {} °C: keep one",
            twice[0].outdoor_c
        )));
    }
    let least = curve.iter().map(|it| it.cop).fold(f64::INFINITY, f64::min);
    Ok((least, varying(curve)))
}

pub(super) fn check(thermal: &Thermal, day: &Day) -> Result<(), Invalid> {
    if let Some(VaryingCop { curve, by_slot }) = &thermal.varying_cop {
        curve
            .iter()
            .try_for_each(|it| between("cop_curve", it.cop, LEAST, MOST))?;
        check_series("cop", by_slot, LEAST, MOST, day)?;
    }
    between("cop", thermal.cop, LEAST, MOST)
}
