macro_rules! numbers {
    ($($(#[$doc:meta])* $name:ident,)*) => {$(
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Deserialize)]
        #[serde(transparent)]
        pub(crate) struct $name(pub(crate) i64);
    )*};
}

numbers! {
    UserId,
    GroupId,
    InviteId,
    WelcomeId,
    /// Of a registration token.
    TokenId,
    /// A position in a group's log, from 1.
    Seq,
}

impl TokenId {
    /// The config file's token, which has no row of its own.
    pub(crate) const CONFIG: Self = Self(0);
}

impl Seq {
    /// Before the first message.
    pub(crate) const START: Self = Self(0);
    /// After any message.
    pub(crate) const END: Self = Self(i64::MAX);

    pub(crate) fn to_wire(self) -> u64 {
        self.0.unsigned_abs()
    }
}
