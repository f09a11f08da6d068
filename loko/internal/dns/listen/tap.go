package listen

// A Tap is shown each query before it is answered, with an empty transport for
// UDP and TCP. The function that it returns is shown each message of the reply,
// perhaps later and on another goroutine. Neither may block or keep its argument.
type Tap func(q *Query, t Transport) (replied func(message []byte))

// around returns responders that report to the tap, so that the sockets' own
// loops are the same with a tap and without.
func (t Tap) around(newResponder func() Responder) func() Responder {
	if t == nil {
		return newResponder
	}
	return func() Responder { return tapped{newResponder(), t} }
}

type tapped struct {
	Responder
	tap Tap
}

func (t tapped) Respond(q *Query, out []byte) []byte {
	q.replied = t.tap(q, q.Transport)
	reply := t.Responder.Respond(q, out)
	q.report(reply)
	return reply
}

func (q *Query) report(message []byte) {
	if q.replied != nil && len(message) > 0 {
		q.replied(message)
	}
}
