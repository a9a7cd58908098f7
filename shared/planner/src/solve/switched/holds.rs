//! Minimum on and off times, as a small state machine.

#[derive(Clone, Copy, Debug)]
pub struct Holds {
    /// The fewest slots of a rest, then of a run. Each is at least one.
    pub least: [usize; 2],
    pub start: Timer,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Timer {
    pub running: bool,
    /// The slots for which it must still stay as it is.
    pub left: usize,
}

impl Holds {
    /// The timer after one more slot. `None` if it may not switch yet.
    pub fn after(self, timer: Timer, running: bool) -> Option<Timer> {
        if running == timer.running {
            Some(Timer {
                running,
                left: timer.left.saturating_sub(1),
            })
        } else {
            (timer.left == 0).then(|| Timer {
                running,
                left: self.least[usize::from(running)] - 1,
            })
        }
    }

    /// Timers are numbered from zero. With no holds they are all alike.
    pub(super) fn states(self) -> usize {
        if self.least == [1, 1] {
            1
        } else {
            self.least[0] + self.least[1]
        }
    }

    pub(super) fn first_state(self) -> usize {
        self.state(self.start)
    }

    /// Whether it runs and the next state, resting first.
    pub(super) fn moves(self, state: usize) -> impl Iterator<Item = (bool, usize)> {
        let running = state >= self.least[0];
        let timer = Timer {
            running,
            left: state - if running { self.least[0] } else { 0 },
        };
        [false, true]
            .into_iter()
            .filter_map(move |run| Some((run, self.state(self.after(timer, run)?))))
    }

    fn state(self, timer: Timer) -> usize {
        timer.left
            + if timer.running && self.states() > 1 {
                self.least[0]
            } else {
                0
            }
    }
}
