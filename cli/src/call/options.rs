//! The options that `call` and `study flexibility` share.

use anyhow::{Error, Result};
use clap::Args;
use wattcommons_feedback::bad_input;
use wattcommons_flexibility::request::CallRequest;
use wattcommons_model::{Invalid, Rate, Wh, Window, limits};
use wattcommons_protocol::CallRule;

const MOST_KWH: f64 = 1e6;

#[derive(Args)]
pub struct CallOptions {
    /// Buy a cut of this many kWh over the window
    #[arg(long, value_name = "KWH", value_parser = cut, conflicts_with = "capacity")]
    reduce: Option<Wh>,
    /// Share out this many kW, as the community's mean load over the window
    #[arg(long, value_name = "KW", value_parser = power)]
    capacity: Option<f64>,
    /// Homes may change their plans from this long before the window, to heat, cool or charge ahead
    #[arg(long, value_name = "MINUTES", default_value_t = 0)]
    notice: u32,
    /// With fewer homes that offer something, nothing is bought
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = clap::value_parser!(u32).range(1..))]
    least_bidders: u32,
    /// For the expected-externality rule: what a kWh is expected to cost a home [default: a quarter of the reserve price]
    #[arg(long, value_name = "PRICE", value_parser = price)]
    expected_cost: Option<Rate>,
}

impl CallOptions {
    pub fn request(&self) -> CallRequest {
        CallRequest {
            reduce: self.reduce,
            capacity: self.capacity,
            notice: self.notice,
            least_bidders: self.least_bidders,
            expected_cost: self.expected_cost,
        }
    }

    /// Refuses an option that the rule would ignore.
    pub fn check_applies_to(&self, rule: CallRule) -> Result<()> {
        if self.expected_cost.is_some() && rule != CallRule::ExpectedExternality {
            return Err(bad_input(format_args!(
                "--expected-cost has no meaning under {rule}: leave it out, or add --rule expected-externality"
            )));
        }
        Ok(())
    }
}

/// Rewords an error about a call's terms, so that it names the command-line option that set the
/// refused term.
pub fn name_option_in_error(error: Error) -> Error {
    let Some(Invalid { key, problem }) = error.downcast_ref() else {
        return error;
    };
    let flag = match *key {
        "reserve" => "reserve-price".into(),
        "reduce" | "capacity" | "rule" | "expected_cost" => key.replace('_', "-"),
        _ => return error,
    };
    bad_input(format_args!("--{flag} {problem}"))
}

pub fn window(text: &str) -> Result<Window, String> {
    let (from, to) = (text.split_once('-')).ok_or("write two times, such as 19:00-20:00")?;
    let (from, to) = (from.parse()?, to.parse()?);
    if from >= to {
        return Err("it must end after it starts, by 24:00. Past midnight, make two calls".into());
    }
    Ok(Window { from, to })
}

pub fn price(text: &str) -> Result<Rate, String> {
    let price = text.parse().ok().and_then(Rate::from_f64);
    let most = limits::RATE;
    (price.filter(|price| price.0 > 0))
        .ok_or_else(|| format!("write a price for a kWh, above 0 and at most {most}, such as 0.5"))
}

fn cut(text: &str) -> Result<Wh, String> {
    let kwh = text
        .parse()
        .ok()
        .filter(|kwh| (0.001..=MOST_KWH).contains(kwh));
    (kwh.and_then(Wh::from_kwh)).ok_or_else(|| format!("write a number from 0.001 to {MOST_KWH}"))
}

fn power(text: &str) -> Result<f64, String> {
    let kw = text.parse().ok().filter(|kw| (0.0..=MOST_KWH).contains(kw));
    kw.ok_or_else(|| format!("write a number from 0 to {MOST_KWH}"))
}
