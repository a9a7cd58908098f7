//! The readers, through their public interface. Every fixture is written or generated here.

mod check;
mod clock;
mod eda;
mod errors;
mod exchanges;
mod frozen;
mod green_button;
mod joining;
mod kinds;
mod languages;
mod layouts;
mod limits;
mod nem12;
mod pack;
mod portals;
mod prices;
mod registers;
mod saving;
mod slots;
mod tables;
mod weather;
