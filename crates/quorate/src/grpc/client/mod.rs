//! The side of a session that dials.

pub(super) mod dial;
pub(super) mod proxy;
pub(super) mod redial;
