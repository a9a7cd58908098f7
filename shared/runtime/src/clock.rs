//! The time of day: the real one, or a faster one for rehearsals.

use std::str::FromStr;
use std::time::Duration;

use jiff::Timestamp;
use tokio::time::Instant;

#[derive(Clone, Copy, Debug, Default)]
pub struct WallClock(Option<Rehearsal>);

#[derive(Clone, Copy, Debug)]
struct Rehearsal {
    shown: Timestamp,
    at: Instant,
    speed: f64,
}

impl WallClock {
    /// Creates a rehearsal clock that shows `shown` now, and runs `speed` times as fast as tokio's
    /// clock.
    pub fn starting_at(shown: Timestamp, speed: f64) -> Self {
        Self(Some(Rehearsal {
            shown,
            at: Instant::now(),
            speed,
        }))
    }

    pub fn now(self) -> Timestamp {
        self.0.map_or_else(Timestamp::now, |clock| {
            clock
                .shown
                .saturating_add(clock.at.elapsed().mul_f64(clock.speed))
                .unwrap_or(Timestamp::MAX)
        })
    }

    /// Returns how far this clock has run since `instant`, leaving out any time that it was set.
    pub fn passed_since(self, instant: Instant) -> Duration {
        (instant.elapsed()).mul_f64(self.0.map_or(1.0, |clock| clock.speed))
    }

    /// The real time until this clock shows `instant`.
    pub fn until(self, instant: Timestamp) -> Duration {
        let wait = Duration::try_from(instant.duration_since(self.now())).unwrap_or_default();
        wait.div_f64(self.0.map_or(1.0, |clock| clock.speed))
    }
}

/// Parses `REAL,SHOWN,SPEED`: a clock that shows `SHOWN` at the real time `REAL`, and runs `SPEED`
/// times as fast. Processes that are given the same text agree on the time.
impl FromStr for WallClock {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = || {
            let [real, shown, speed] =
                <[&str; 3]>::try_from(text.split(',').collect::<Vec<_>>()).ok()?;
            let speed = speed
                .parse()
                .ok()
                .filter(|speed| (1.0..=1e6).contains(speed))?;
            let passed = Timestamp::now()
                .duration_since(real.parse().ok()?)
                .as_secs_f64()
                * speed;
            let shown = shown
                .parse::<Timestamp>()
                .ok()?
                .checked_add(jiff::SignedDuration::try_from_secs_f64(passed).ok()?)
                .ok()?;
            Some(Self::starting_at(shown, speed))
        };
        parse()
            .ok_or("write REAL,SHOWN,SPEED, such as 2026-12-01T09:00:00Z,2026-06-01T00:00:00Z,3600")
    }
}
