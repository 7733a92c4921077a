//! Work that runs with the interpreter released.

use pyo3::prelude::*;

use crate::memory::require_room_to_begin;
use crate::watch::{Progress, watched};

/// Called now and then with the fields of a [`Progress`].
pub(super) type Report = Option<Py<PyAny>>;

/// Other Python threads run meanwhile. An exception from a signal's handler, such as that of Ctrl-C,
/// or from `report` ends the work and is raised.
pub(super) fn released<R: Send>(
    py: Python,
    report: Report,
    work: impl FnOnce() -> crate::Result<R> + Send,
) -> PyResult<R> {
    let look = move |Progress { share, model, measure }| {
        Python::attach(|py| {
            py.check_signals()?;
            report
                .as_ref()
                .map_or(Ok(()), |report| report.call1(py, (share, model, measure)).map(drop))
        })
    };
    require_room_to_begin()?;
    Ok(py.detach(|| watched(look, work))??)
}
