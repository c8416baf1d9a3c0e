//! `vtn_isis`, a file for each of its modules.

mod codec;
mod offline;
mod root;
mod settings;
mod views;
