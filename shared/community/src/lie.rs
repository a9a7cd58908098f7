//! A false declaration, for simulations that test settlement and the audit.

use wattcommons_devices::Home;
use wattcommons_model::{Day, Wh, Window};

use crate::error::InputError;
use crate::table::TomlValue;

/// The home declares `factor` times its base load, in the window or all day.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lie {
    pub factor: f64,
    pub window: Option<Window>,
}

impl Lie {
    pub const LARGEST_FACTOR: f64 = 100.0;

    pub fn apply(&self, day: &Day, home: &mut Home) {
        for (slot, energy) in home.base.iter_mut().enumerate() {
            if self.window.is_none_or(|span| span.holds(day.clock(slot))) {
                *energy = Wh((energy.0 as f64 * self.factor).round() as i64);
            }
        }
    }

    pub(crate) fn read(value: TomlValue<'_>) -> Result<Self, InputError> {
        let table = value
            .table("a table such as { factor = 1.5 }")?
            .with_keys(&["factor", "from", "to"])?;
        let written = table.need("factor", "1.5")?;
        let factor = written.number()?;
        if !(0.0..=Self::LARGEST_FACTOR).contains(&factor) {
            return Err(written.expected(format_args!("from 0 to {}", Self::LARGEST_FACTOR)));
        }
        let timed = table.place.has("from") || table.place.has("to");
        Ok(Self {
            factor,
            window: timed.then(|| table.window()).transpose()?,
        })
    }
}
