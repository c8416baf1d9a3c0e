//! Errors as gRPC statuses, and back.

use tonic::{Code, Status};
use vtn_router::ErrorKind;

use crate::error::{Error, Refusal};

/// A status travels in a header, of which some clients take only 8 KiB, and a byte may become three there.
const LONGEST_STATUS: usize = 2_000;

const CODES: [(Refusal, Code); 9] = [
    (Refusal::Kind(ErrorKind::Invalid), Code::InvalidArgument),
    (Refusal::Kind(ErrorKind::Exhausted), Code::ResourceExhausted),
    (Refusal::Kind(ErrorKind::Exists), Code::AlreadyExists),
    (Refusal::Kind(ErrorKind::NotFound), Code::NotFound),
    (Refusal::Kind(ErrorKind::Unready), Code::FailedPrecondition),
    (Refusal::Kind(ErrorKind::Broken), Code::Internal),
    (Refusal::Unavailable, Code::Unavailable),
    (Refusal::Denied, Code::PermissionDenied),
    (Refusal::Unsupported, Code::Unimplemented),
];

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        let code = CODES.iter().find(|(refusal, _)| *refusal == error.refusal()).map(|(_, code)| *code);
        let mut message = error.to_string();
        message.truncate(message.floor_char_boundary(LONGEST_STATUS));
        Self::new(code.unwrap_or(Code::FailedPrecondition), message)
    }
}

impl From<Status> for Error {
    fn from(status: Status) -> Self {
        // Only a failure of the connection has a source.
        if std::error::Error::source(&status).is_some() {
            return Self::unavailable(
                "the daemon went away before it answered; see with `vtn show` whether the change was made",
            );
        }
        let refusal = CODES.iter().find(|(_, code)| *code == status.code()).map(|(refusal, _)| *refusal);
        Self::Refused(refusal.unwrap_or(Refusal::Unavailable), status.message().into())
    }
}
