//! The product as its users meet it: the real binary, and a real nats-server where one is needed.
//! `scripts/test` puts the server on the path.

mod bad_input;
mod books;
mod buses;
mod calls;
mod cheating;
mod console;
mod crashes;
mod devices;
mod discharge;
mod doubts;
mod forgery;
mod journal;
mod manual;
mod mechanisms;
mod meter_files;
mod monitoring;
mod one_shot;
mod one_writer;
mod openapi;
mod pilot;
mod privacy;
mod released;
mod report;
mod run;
mod security;
mod settle;
mod sharing;
mod simulation;
mod stored;
mod studies;
mod support;
mod tender;
mod trades;
