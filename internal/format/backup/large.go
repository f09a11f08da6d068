package backup

import (
	"bufio"
	"errors"
	"io"

	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/keyspace"
)

// Each block of a large value is one of these, and then its bytes if it has any.
const (
	blockLost = iota
	blockSaved
)

// AddLarge writes a large value. If block returns nil, that one is noted as lost.
func (w *Writer) AddLarge(v blocks.Value, list blocks.List, block func(index int64) ([]byte, error)) error {
	name := v.String()
	_, _ = w.summed().Write(append(append([]byte{tagLarge, byte(len(name))}, name...), list...))
	for i := range v.Count() {
		data, err := block(i)
		if err != nil {
			return err
		}
		mark := byte(blockSaved)
		if data == nil {
			mark = blockLost
		}
		if _, err := w.summed().Write(append([]byte{mark}, data...)); err != nil {
			return err
		}
	}
	return nil
}

// Unspool stores the large values that [Read] put aside.
func Unspool(spool io.Reader, into *blocks.Folder) error {
	for r := bufio.NewReader(spool); ; {
		if _, err := r.Peek(1); errors.Is(err, io.EOF) {
			return nil
		}
		v, list, err := readList(r)
		if err == nil {
			_, err = into.PutList(v, list)
		}
		if err == nil {
			err = readBlocks(r, v, list, into.PutBlock)
		}
		if err != nil {
			return err
		}
	}
}

func checkLarge(r io.Reader) error {
	v, list, err := readList(r)
	if err != nil {
		return err
	}
	return readBlocks(r, v, list, func(blocks.Value, int64, []byte) error { return nil })
}

func readList(r io.Reader) (v blocks.Value, list blocks.List, err error) {
	length, err := readByte(r)
	if err != nil {
		return v, nil, err
	}
	name := make([]byte, length)
	if _, err := io.ReadFull(r, name); err != nil {
		return v, nil, err
	}
	if v, err = blocks.ParseValue(string(name)); err != nil {
		return v, nil, err
	}
	list = blocks.NewList(v)
	if _, err := io.ReadFull(r, list); err != nil {
		return v, nil, err
	}
	return v, list, list.Check(v)
}

func readBlocks(r io.Reader, v blocks.Value, list blocks.List, use func(blocks.Value, int64, []byte) error) error {
	buffer := make([]byte, keyspace.BlockSize)
	for i := range v.Count() {
		if mark, err := readByte(r); err != nil {
			return err
		} else if mark == blockLost {
			continue
		}
		block := buffer[:v.BlockSize(i)]
		if _, err := io.ReadFull(r, block); err != nil {
			return err
		}
		if !list.Matches(i, block) {
			return keyspace.ErrForged
		}
		if err := use(v, i, block); err != nil {
			return err
		}
	}
	return nil
}

func readByte(r io.Reader) (byte, error) {
	var b [1]byte
	_, err := io.ReadFull(r, b[:])
	return b[0], err
}
