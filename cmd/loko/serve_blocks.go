package main

import (
	"fmt"

	"github.com/urfave/cli/v2"
)

func blockCacheFlag(category string) cli.Flag {
	return &cli.GenericFlag{
		Category: category, Name: "block-cache-size", Value: new(optionalSize),
		Usage: "cache up to `SIZE` of large values on disk, such as 10GiB, or none", DefaultText: "256MiB",
	}
}

func blockCacheSize(c *cli.Context) int64 {
	return int64(*c.Generic("block-cache-size").(*optionalSize))
}

// An optionalSize is a [sizeValue], or -1 for "none".
type optionalSize int64

func (v *optionalSize) String() string {
	if *v < 0 {
		return "none"
	}
	return (*sizeValue)(v).String()
}

func (v *optionalSize) Set(text string) error {
	if text == "none" {
		*v = -1
		return nil
	}
	if err := (*sizeValue)(v).Set(text); err != nil {
		return fmt.Errorf("%w, or the word none", err)
	}
	return nil
}
