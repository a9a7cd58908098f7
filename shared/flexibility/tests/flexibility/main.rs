//! The clearing rules against brute force and worked values. Every problem comes from a seed.

mod calls;
mod draw;
mod menus;
mod scalar;
