//! The planner against references that share no code with it. Every problem comes from a seed.

mod batteries;
mod brute_force;
mod carry;
mod cars;
mod draw;
mod examples;
mod extremes;
mod feeder;
mod heat_pumps;
mod highs;
mod one_shot;
mod reductions;
mod rules;
mod sharing;
mod situations;
mod spare;
mod surplus;
mod ties;
mod timetables;
mod turn;
mod written;
