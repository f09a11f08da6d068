package editor

// The routes' messages. Their tests start a signer, which imports this package, and so are external.
type (
	Change         = change
	Checked        = checked
	ConflictAnswer = conflictAnswer
	Content        = content
	Form           = form
	HistoryPage    = historyPage
	LiveCount      = liveCount
	RecordSet      = recordSet
	RecordsPage    = recordsPage
	Saved          = saved
	SaveRequest    = saveRequest
	SessionAnswer  = sessionAnswer
)
